"""Result to files: the archive, tables, images, ROIs, NWB and the report."""
