"""More components than the points have structure for.

If the points are as Gaussian as can be, EM draws the parts of any split together until one of them
is most probable nowhere. The most likely larger mixture is then the same density, with components
shared among near duplicates. A criterion never prefers it, but a user may ask for that many.
"""

from collections.abc import Iterator

import numpy as np

from zclust.mixture.em import EM, EMState


def with_duplicates(em: EM, state: EMState, g: int) -> Iterator[EMState]:
    """Yield ever closer approximations of a mixture by g components, some near duplicates."""
    family, copies = em.family, np.ones(state.g, np.intp)
    for _ in range(g - state.g):
        copies[np.argmax(state.members / (copies + 1))] += 1
    parent = np.repeat(np.arange(state.g), copies)
    # Means on a small circle give each duplicate one sector.
    angles = 2 * np.pi * np.concatenate([np.arange(count) / count for count in copies])
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * (copies[parent, None] > 1)
    weights, means, _ = components = family.maximise(state.fitted_to)
    covariances = family.covariances(components)[parent]
    plane = np.linalg.cholesky(covariances)[..., :2]
    offsets = np.einsum("grk,gk->gr", plane, circle[:, : family.r])
    for radius in (0.02, 0.003):  # In standard deviations; the second is just above rounding.
        shares = (weights / copies)[parent]
        yield em.start(family.statistics(shares, means[parent] + radius * offsets, covariances))
