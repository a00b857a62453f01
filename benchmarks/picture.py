"""Draws the README's picture: the image of Heaton and others, as given and as filled."""

from __future__ import annotations

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
from matplotlib.figure import Figure

from shorefield.engine import smooth
from shorefield.engine.arrays import Floats

ROOT = Path(__file__).resolve().parents[1]
GIVEN = ROOT.parent / "shared" / "data" / "heaton_lst" / "train.tif"


def band(path: Path) -> Floats:
    with rasterio.open(path) as file:
        return np.asarray(file.read(1, masked=True).astype(float).filled(np.nan))


def draw() -> None:
    with TemporaryDirectory() as folder:
        run = smooth(GIVEN, Path(folder) / "maps")
        given, filled, error = band(GIVEN), band(run["filled.tif"]), band(run["std_error.tif"])
    low, high = np.nanquantile(given, [0.005, 0.995])
    panels = {
        "Land surface under clouds, °C": (given, "inferno", low, high),
        "Filled": (filled, "inferno", low, high),
        "Standard error": (error, "Blues", 0, np.nanmax(error)),
    }
    figure = Figure(figsize=(11, 2.9), constrained_layout=True)
    for axes, (title, (values, colours, bottom, top)) in zip(figure.subplots(1, 3), panels.items()):
        image = axes.imshow(values, cmap=colours, vmin=bottom, vmax=top)
        axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image, ax=axes, orientation="horizontal", shrink=0.7, aspect=30)
    figure.savefig(ROOT / "docs" / "images" / "filled.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    draw()
