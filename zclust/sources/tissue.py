"""What the search may assume of the tissue."""

from dataclasses import dataclass, replace

from zclust.clustering.assemblies import ALIKE
from zclust.sources.background import SURROUND, Background
from zclust.sources.merging import SAME

MEMBER_SHARE = 0.5  # a source should explain most of a pixel's signal to hold it


@dataclass(frozen=True)
class TissueModel:
    """The assumptions of one search.

    Attributes
    ----------
    merge_schedule
        The correlation above which components that touch are merged, in each round of the search.
    join
        That above which sources are one cluster, if they also pass the test for coincidence.
    share, standard_errors
        What a pixel needs in order to be labelled: see :class:`SpatialMixture`.
    filled
        Whether most pixels are expected to belong to some source, so that each may join any.
    background, surround
        What is set aside first, and the SD in pixels of a local background.
    blurred
        Whether compact sources fade out, and so are outlined at half of their peak. If not, the
        search looks again beside each, as a weak source beside a strong one has no peak of its own.
    """

    merge_schedule: tuple[float, ...]
    join: float
    share: float
    standard_errors: float
    filled: bool
    background: Background = "none"
    surround: float = SURROUND
    blurred: bool = False

    @property
    def gradual(self) -> bool:
        """Whether the clusters shade into one another, so that no count is the true one."""
        return self.join <= ALIKE


REGIONS = TissueModel((SAME,) * 4, SAME, MEMBER_SHARE, 0, filled=True)
"""Regions with sharp borders. A dim pixel takes the label of its neighbours."""

COMPACT = TissueModel(
    (SAME, SAME, SAME, 0.8), 0.7, MEMBER_SHARE, 2, filled=False, background="local"
)
"""Cells and processes in a background. Each pixel needs evidence of its own. A cell has more
activity of its own than a region has, so cells are joined once they share half their variance."""

GRADIENTS = TissueModel((SAME, 0.8, 0.7, 0.6, *(ALIKE,) * 7), ALIKE, 0.4, 0, filled=True)
"""Activity that varies smoothly. Only coarse maps of it repeat, so components merge further, by
steps, and each explains less of its pixels."""

CELL_BODIES = replace(COMPACT, share=MEMBER_SHARE / 2, standard_errors=1)
"""A known place and size are evidence too, so a pixel needs less of its own than in COMPACT."""
