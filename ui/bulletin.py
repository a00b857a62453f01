"""The panel in which the dialog speaks. All that it is given stays plain text."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from qgis.PyQt.QtWidgets import QTextBrowser

_WARNING, _ERROR = "#b36b00", "#d62728"  # legible on light and dark themes


class Bulletin(QTextBrowser):  # type: ignore[misc]
    def say(self, text: str) -> None:
        self.setHtml(f"<p>{escape(text)}</p>")

    def tabulate(self, rows: Iterable[Iterable[str]]) -> None:
        """Add a table, with the first cell of each row as its heading."""
        lines = (
            f"<tr><td><b>{head}</b></td>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
            for head, *cells in (map(escape, row) for row in rows)
        )
        self._add(f"<style>td {{padding-right: 12px}}</style><table>{''.join(lines)}</table>")

    def warn(self, text: str) -> None:
        self._add(f'<p style="color: {_WARNING}">{escape(text)}</p>')

    def object(self, text: str) -> None:
        self.setHtml(f'<p style="color: {_ERROR}; white-space: pre-wrap">{escape(text)}</p>')

    def _add(self, html: str) -> None:
        self.append(html)
        self.verticalScrollBar().setValue(0)
