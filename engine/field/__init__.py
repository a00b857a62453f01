"""The parts of the model: value = covariates + site effects + mesh field + site AR(1) + noise."""
