"""The plugin's icons and translations."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator
from qgis.PyQt.QtGui import QIcon

ROOT = Path(__file__).parents[1]


def icon(name: str = "shorefield") -> QIcon:
    return QIcon(str(ROOT / "ui" / "icons" / f"{name}.svg"))


def tr(text: str) -> str:
    """`text` in the user's language. pylupdate5 files a plain `tr` under this context."""
    return str(QCoreApplication.translate("@default", text))


def install_translation() -> QTranslator:
    """Use i18n/shorefield_de.qm, say, for as long as the result is kept."""
    translator = QTranslator()
    if translator.load(f"shorefield_{QgsApplication.locale()}", str(ROOT / "i18n")):
        QCoreApplication.installTranslator(translator)
    return translator
