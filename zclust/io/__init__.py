"""Files to movies, and results to and from files."""
