"""GPBoost's space-time Gaussian process (Vecchia), on anomalies from each station's mean."""

import gpboost
import numpy as np
from clock import timed

train, asked = (np.loadtxt(f"{name}.txt") for name in ("train", "asked"))
with timed():
    process = gpboost.GPModel(
        gp_coords=train[:, :3].copy(),
        cov_function="matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
    )
    process.fit(train[:, 3].copy())  # it misreads a strided view
np.savetxt("estimate.txt", process.predict(gp_coords_pred=asked)["mu"])
