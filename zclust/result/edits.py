"""Which of the user's merges and names apply to a partition."""

import hashlib
from typing import Any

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
    maps = {partition_digest(other): onto for other, onto in clustering.translations(partition)}
    for edit in edits:
        if edit.partition == digest:
            if max(edit.components) >= len(partition.groups):
                raise SettingsError("An edit names a component that does not exist. Remove it.")
            own[edit] = edit
        elif edit.partition in maps and max(edit.components) < len(maps[edit.partition]):
            components = tuple(maps[edit.partition][list(edit.components)].tolist())
            own[edit] = edit.model_copy(update={"partition": digest, "components": components})
    return own
