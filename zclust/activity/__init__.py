"""What the clusters mean: features, merging, and the checks behind the warnings."""
