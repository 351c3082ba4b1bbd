"""Find which neighbouring pixels are one source: a cell, a process or a region."""
