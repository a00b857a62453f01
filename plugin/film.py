"""A result's animation as a GIF, or as one picture for each date."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsLayoutExporter
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage

from ..engine.errors import Cancelled, InputError
from ..engine.io.writing.staging import staged_file
from . import styles
from .layouts import Sheet, View
from .map_series import MapSeries
from .resources import tr

MOST_IN_GIF = 1500  # frames, all of which the encoder holds in memory
_DPI = 110
_OF_SCALE, _GREYS = 176, 16  # among the 256 colours of a GIF
_SECONDS = 20  # that a GIF lasts, where that gives from 2 to 10 frames a second

Progress = Callable[[int], bool]  # takes the number of finished frames; false stops the export


def write_gif(path: Path, series: MapSeries, view: View, progress: Progress) -> None:
    from PIL import Image  # it comes with matplotlib

    if len(series.maps) > MOST_IN_GIF:
        message = tr("{:,} dates are too many for a GIF. Export them as PNG frames.")
        raise InputError(message.format(len(series.maps)))
    frames: list[Any] = []
    palette = None
    for pixels in map(_pixels, _frames(series, view, progress)):
        if palette is None:  # one for all frames, or the colours would flicker
            palette = _palette(Image.fromarray(pixels), series)
        frames.append(Image.fromarray(pixels).quantize(palette=palette, dither=0))  # type: ignore[arg-type]
    pause = int(np.clip(1000 * _SECONDS / len(frames), 100, 500))
    with staged_file(path, ()) as staged:
        frames[0].save(
            staged, "GIF", save_all=True, append_images=frames[1:], duration=pause, loop=0
        )


def write_frames(path: Path, series: MapSeries, view: View, progress: Progress) -> Path:
    """As numbered PNG files, in a new folder that is named after `path`. Gives that folder."""
    folder = path.with_suffix("")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(tr("{} exists already. Choose another name.").format(folder))
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(_frames(series, view, progress), 1):
        file = folder / f"{path.stem}_{number:0{len(str(len(series.maps)))}}.png"
        if not image.save(str(file)):
            raise OSError(f"{file} could not be written")
    return folder


def _frames(series: MapSeries, view: View, progress: Progress) -> Iterator[QImage]:
    sheet = Sheet(series, series.maps[:1], view, trimmed=True)
    exporter = QgsLayoutExporter(sheet.layout)
    for number, shown in enumerate(series.maps):
        if not progress(number):
            raise Cancelled
        sheet.show(shown)
        yield exporter.renderPageToImage(0, QSize(), _DPI)


def _pixels(image: QImage) -> Any:
    image = image.convertToFormat(QImage.Format.Format_RGBX8888)
    flat = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return np.ascontiguousarray(flat.reshape(image.height(), image.width(), 4)[..., :3])


def _palette(frame: Any, series: MapSeries) -> Any:
    """The whole scale, which later dates may need, greys for the text, and the frame's colours."""
    stops = np.array([QColor(name).getRgb()[:3] for _, name in styles.stops_of(series.layer)])
    if not len(stops):  # the user's own classes, all of which the legend shows
        return frame.quantize(256)
    positions = np.linspace(0, len(stops) - 1, _OF_SCALE)
    scale = np.transpose([np.interp(positions, range(len(stops)), band) for band in stops.T])
    fixed = np.append(scale, np.linspace(0, 255, _GREYS).repeat(3)).round().astype(int).tolist()
    palette = frame.quantize(256 - len(fixed) // 3)
    palette.putpalette((fixed + palette.getpalette())[: 3 * 256])
    return palette
