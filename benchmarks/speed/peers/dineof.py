"""pydineof with 20 modes."""

import numpy as np
import pydineof
import xarray
from clock import timed

cube, times = np.load("cube.npy"), np.load("dates.npy")
axes = {"time": times, "y": np.arange(cube.shape[1]), "x": np.arange(cube.shape[2])}
frames = xarray.DataArray(cube, axes)
with timed():
    filled = pydineof.run_2D(frames, frames.notnull().any("time"), nev=20, ncv=30, seed=0)
filled = filled.transpose("time", "y", "x").values
np.savetxt("estimate.txt", filled[tuple(np.load("cells.npy"))])
