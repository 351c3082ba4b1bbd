"""Results to figures and the report."""
