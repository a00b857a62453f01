"""The estimators. Each has `fit(data)`, and each fit has `predict(x, y, t)`."""
