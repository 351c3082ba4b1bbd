"""Movies to per-pixel summaries, masks and signals."""
