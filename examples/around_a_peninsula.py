"""Fit an estimator to arrays, test it at new places, and save it."""

import numpy as np
from shapely.geometry import box

import shorefield

# A made-up lake that a peninsula almost cuts in two. The values rise along the water's way.
lake = box(0, 0, 10, 4).difference(box(2, 1.9, 10, 2.1))
rng = np.random.default_rng(0)


def measure(stations, days=10):
    x = rng.uniform(0, 10, stations).repeat(days)
    y = (2 + rng.choice([-1, 1], stations) * rng.uniform(0.2, 2, stations)).repeat(days)
    day, wind = np.tile(np.arange(days), stations), rng.normal(size=stations * days)
    value = np.sign(y - 2) * np.maximum(x - 2, 0) + np.sin(day / 2) + 0.5 * wind
    t = np.datetime64("2024-06-01") + day
    return shorefield.Observations(x, y, t, rng.normal(value, 0.2), covariates=wind)


data, unseen = measure(80), measure(40)
mesh = shorefield.Mesh.from_polygon(lake, nodes=150)
fit = shorefield.Smoother(mesh).fit(data)
print(fit)
print(f"The wind's effect is {fit.beta[0]:.2f}. R² at new stations is {fit.score(unseen):.3f}.")

fit.save("lake.npz")
mean, std = shorefield.load("lake.npz").predict(9, [1.7, 2.3], "2024-06-01", return_std=True)
print(f"South and north of the peninsula: {mean.round(1)} ± {std.round(2)}")
