"""Gaussian mixtures: EM, covariance families, the sweep over g, and the choice of g.

Start at :func:`fit_sweep`. There are n points in r dimensions, and g components. These words have
one meaning throughout:

features
    The F numbers (1, y, products y_i y_j, support) that are formed from a point y.
statistics
    A component's sufficient statistics: the sums of the features, weighted by its responsibilities.
natural parameters
    The row that, times the features, gives log(weight * density).
support
    A number of points, with copies of one point counted once.
counts
    The values of g that were asked for.
log-likelihood
    The mean over the points, unless it is called complete. That is the sum over the points of
    responsibility times log(weight * density): EM's Q function.
"""

from zclust.mixture.model import Mixture, Sweep
from zclust.mixture.selection import Selection, select
from zclust.mixture.sweep import estimate_memory, fit_sweep

__all__ = ["Mixture", "Selection", "Sweep", "estimate_memory", "fit_sweep", "select"]
