"""The outlines and traces of cells that other tools found, a module for each format."""
