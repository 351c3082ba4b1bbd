"""Artefacts with a known footprint: residual motion, noise along lines, and axial movement."""
