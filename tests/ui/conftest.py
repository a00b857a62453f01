import sys
import warnings

import pytest


@pytest.fixture
def window(tmp_path, monkeypatch):
    """The plugin, loaded into a window with a real map canvas.

    No slot of it may raise, and it may call nothing that is deprecated.
    """
    from qgis_window import Window

    warnings.filterwarnings("error", category=DeprecationWarning, module="shorefield")
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    window = Window(tmp_path / "results")
    yield window
    window.quit()
    if raised:
        raise raised[0]
