"""Which of the user's merges and names apply to a partition."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Clustering, Partition
from zclust.errors import SettingsError
from zclust.settings import Edit


def partition_digest(members: NDArray[Any]) -> str:
    """Return a short name for an allocation of units to components."""
    return hashlib.sha256(members.astype("<u2").tobytes()).hexdigest()[:12]


def translated(
    clustering: Clustering, partition: Partition, edits: tuple[Edit, ...]
) -> dict[Edit, Edit]:
    """Map each edit that applies to a partition to the same edit in its components."""
    if not edits:
        return {}
    digest, own = partition_digest(partition.members), {}
    others = {partition_digest(pair[0]): pair for pair in clustering.translations(partition)}
    for edit in edits:
        if edit.partition == digest:
            if max(edit.components) >= len(partition.groups):
                raise SettingsError("An edit names a component that does not exist. Remove it.")
            own[edit] = edit
        elif edit.partition in others and max(edit.components) < len(others[edit.partition][1]):
            members, onto = others[edit.partition]
            components = onto[list(edit.components)]
            if edit.rejected:  # every component that lies wholly inside, and no other
                inside = np.isin(members, edit.components)
                components = np.setdiff1d(partition.members[inside], partition.members[~inside])
            if len(components):
                changes = {"partition": digest, "components": tuple(components.tolist())}
                own[edit] = edit.model_copy(update=changes)
    return own
