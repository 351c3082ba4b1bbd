"""Gaussian mixtures: EM, covariance families, the sweep over g, and the choice of g."""

from zclust.mixture.model import Mixture, Sweep
from zclust.mixture.selection import Selection, select
from zclust.mixture.sweep import estimate_memory, fit_sweep

__all__ = ["Mixture", "Selection", "Sweep", "estimate_memory", "fit_sweep", "select"]
