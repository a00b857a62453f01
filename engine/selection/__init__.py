"""Hold-outs, tuning, scores and baselines."""
