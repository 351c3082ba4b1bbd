"""The workbench's state as napari layers, and the mouse on the canvas."""
