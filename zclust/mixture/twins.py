"""More components than the points have structure for.

If the points are as Gaussian as can be, EM draws the parts of any split together until one of them
is most probable nowhere. The most likely larger mixture is then the same density, with components
shared among near twins. A criterion never prefers it, but a user may ask for exactly that many.
"""

from collections.abc import Iterator

import numpy as np

from zclust.mixture.em import EM, State
from zclust.mixture.families import Components


def with_twins(em: EM, state: State, g: int) -> Iterator[State]:
    """Yield ever closer copies of a mixture in g components, whose twins divide their points."""
    family, copies = em.family, np.ones(state.g, np.intp)
    for _ in range(g - state.g):
        copies[np.argmax(state.members / (copies + 1))] += 1
    parent = np.repeat(np.arange(state.g), copies)
    # Means on a small circle give each twin one sector.
    angles = 2 * np.pi * np.concatenate([np.arange(count) / count for count in copies])
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * (copies[parent, None] > 1)
    weights, means, spread = state.components
    shape = (state.g, family.r, family.r)
    covariances = np.broadcast_to(family.matrices(spread), shape)[parent]
    plane = np.linalg.cholesky(covariances)[..., :2]
    offsets = np.einsum("grk,gk->gr", plane, circle[:, : family.r])
    for radius in (0.02, 0.003):
        twins = Components(
            (weights / copies)[parent],
            means[parent] + radius * offsets,
            family.compact(covariances),
        )
        yield em.expect(twins, family.coefficients(twins), state.statistics[parent])
