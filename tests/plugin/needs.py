"""Importing this skips a test module where the viewer is not installed."""

import pytest

# These also ignore what napari's own modules warn of as they are imported.
pytest.importorskip("napari", reason='needs napari: pip install "zclust[gui]"')
pytest.importorskip("qtpy", reason='needs Qt: pip install "zclust[gui]"', exc_type=ImportError)
pytest.importorskip("napari.qt", reason="needs Qt's system libraries", exc_type=ImportError)
