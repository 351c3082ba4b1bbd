"""SlideBook's exports: pages are time, and files of one date are channels and planes."""

import numpy as np

from zclust.readers.recording import Recording, pair, positive
from zclust.readers.tiff import directory as tag
from zclust.readers.tiff import plain
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.settings.reading import Reading

_CHANNEL, _PIXEL_SIZE = 65004, 65007


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the capture that a file belongs to."""
    if index.software != "SlideBook" or index.description.startswith("<") or len(index) == 1:
        return None
    date = index.text(tag.DATE)
    others = (store.find(path) for path in store.beside(index.path))
    files = [
        one for one in others if one and one.software == "SlideBook" and one.text(tag.DATE) == date
    ]
    units = [plain.read(one, store, reading) for one in files]
    channels = [one.text(_CHANNEL) for one in files]
    names = list(dict.fromkeys(channels))
    for place, unit in enumerate(units):
        unit.entries["C"] = names.index(channels[place])
        unit.entries["Z"] = channels[:place].count(channels[place])
    side = positive(index.text(_PIXEL_SIZE))
    return Recording(
        "SlideBook TIFF",
        store,
        np.concatenate([unit.entries for unit in units]),
        order="T",
        pixel_size=pair(side, side),
        channel_names=[name.split(":", 1)[-1].split(";")[0].strip() for name in names],
        is_acquisition=True,
        damage=[sentence for unit in units for sentence in unit.damage],
    )
