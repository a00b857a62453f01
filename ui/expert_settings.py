"""The folded box of the dialog, with a folded group for each topic of the options."""

from __future__ import annotations

from collections.abc import Iterable

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QFormLayout, QVBoxLayout, QWidget

from ..plugin.resources import tr


class _Fold(QgsCollapsibleGroupBoxBasic):  # type: ignore[misc]
    def __init__(self, heading: str) -> None:
        super().__init__(heading)
        self._heading = heading
        self.content = QWidget()  # the box hides only the children that it has when it folds
        QVBoxLayout(self).addWidget(self.content)
        self.setCollapsed(True)

    def count_set(self, widgets: Iterable[QWidget]) -> None:
        """Say how many of the `widgets`, which differ from their defaults, lie in here."""
        count = sum(map(self.content.isAncestorOf, widgets))
        self.setTitle(tr("{} ({} set)").format(self._heading, count) if count else self._heading)


class ExpertSettings(_Fold):
    def __init__(self) -> None:
        super().__init__(tr("Expert settings"))
        self.topics: dict[str, _Fold] = {}
        self._rows: dict[str, QFormLayout] = {}
        QVBoxLayout(self.content).setContentsMargins(0, 0, 0, 0)

    def rows(self, topic: str) -> QFormLayout:
        if topic not in self.topics:
            self.topics[topic] = _Fold(tr(topic))
            self._rows[topic] = QFormLayout(self.topics[topic].content)
            self._rows[topic].setContentsMargins(0, 0, 0, 0)
            self.content.layout().addWidget(self.topics[topic])
        self.topics[topic].show()
        return self._rows[topic]

    def clear(self) -> None:
        """The groups stay, so that those which the user has opened are open when they return."""
        for topic, rows in self._rows.items():
            self.topics[topic].hide()
            while rows.rowCount():
                rows.removeRow(0)

    def count_set(self, widgets: Iterable[QWidget]) -> None:
        widgets = list(widgets)
        super().count_set(widgets)
        for fold in self.topics.values():
            fold.count_set(widgets)
