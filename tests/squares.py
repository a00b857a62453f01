"""Small problems on the unit square, and their dense solutions."""

import numpy as np
from scipy import sparse

from shorefield.engine import Mesh, Observations


def square(cells, width=1.0):
    """A regular mesh of [0, width] × [0, 1]."""
    columns = round(cells * width)
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, 1, cells + 1))
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (index[r : r + cells, k : k + columns].ravel() for r in (0, 1) for k in (0, 1))
    return Mesh(np.c_[x.ravel(), y.ravel()], np.r_[np.c_[a, b, d], np.c_[a, d, c]])


def wave(x, y, t):
    return np.sin(3 * x + 2 * t) * np.cos(2 * y) + t


def scattered(field=wave, count=600, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    x, y, t = rng.random((3, count))
    return Observations(x, y, t, field(x, y, t) + rng.normal(0, noise, count))


def table(sites, times):
    """x, y and t of every site at every time."""
    return (*np.repeat(sites, len(times), axis=0).T, np.tile(times, len(sites)))


def dense_design(model, x, y, t):
    space, time = model.mesh.locate(x, y).matrix.toarray(), model.time.values(t).toarray()
    return (space[:, :, None] * time[:, None, :]).reshape(len(x), -1)


def dense_penalty(model, theta):
    identity = np.eye(len(model.mesh.nodes))
    return sum(
        weight * sparse.kron(space @ identity, time).toarray()
        for term, weight in zip(model.terms, theta)
        for time, space in term.products
    )


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))
