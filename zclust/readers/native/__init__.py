"""Microscopes' own containers, and video. Each module reads one format through its library."""
