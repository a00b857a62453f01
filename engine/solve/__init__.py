"""The penalised least-squares solver, with its traces and variances."""
