"""Find the parts of a calcium-imaging movie that act together."""
