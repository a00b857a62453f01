import sys

import pytest


@pytest.fixture
def window(tmp_path, monkeypatch):
    """The plugin, loaded into a window with a real map canvas. No slot of it may raise."""
    from qgis_window import Window

    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    window = Window(tmp_path / "results")
    yield window
    window.quit()
    if raised:
        raise raised[0]
