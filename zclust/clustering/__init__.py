"""What every clustering method returns, and what is computed from that for all of them."""
