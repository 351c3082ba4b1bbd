"""The state of the workbench, free of napari and Qt."""
