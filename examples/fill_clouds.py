"""Fill the clouds in a stack of images held in xarray, and draw the result into clouds.png."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import shorefield

# A made-up bay of 30 by 20 km that warms in summer, seen monthly through clouds.
rng = np.random.default_rng(0)
months = np.arange("2023-01", "2024-01", dtype="datetime64[M]").astype("datetime64[ns]")
coordinates = {"time": months, "y": np.arange(20e3, 0, -1e3), "x": np.arange(0, 30e3, 1e3)}
month, row, column = np.indices((12, 20, 30))
truth = 12 - (4 + column / 10) * np.cos(month * np.pi / 6) + np.sin(row / 5)
clouds = np.hypot(row - rng.uniform(0, 20, (12, 1, 1)), column - rng.uniform(0, 30, (12, 1, 1))) < 8
seen = np.where(clouds, np.nan, truth + rng.normal(0, 0.1, truth.shape))
images = xr.DataArray(seen, coordinates, name="temperature", attrs={"units": "°C"})

result = shorefield.smooth(images, crs="none", nodes=100)
print(result)

maps = result.to_xarray()
error = float(np.sqrt(((maps.filled - truth) ** 2).where(clouds).mean()))
print(f"Under the clouds, the maps are off by {error:.2f} {maps.filled.units}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.5))
result.plot("2023-07-01", ax=left)
result.plot(at=(15e3, 10e3), ax=right)
figure.savefig("clouds.png")
