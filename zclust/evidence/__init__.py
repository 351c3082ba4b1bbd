"""Which clusters the data support: nulls, background, reproducibility, and how many."""
