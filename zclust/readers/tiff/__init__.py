"""TIFF files, and the conventions that microscopes lay over them."""
