import errno

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from zclust import OutputError
from zclust.sources import tile_store
from zclust.sources.tile_store import TileStore


@pytest.mark.parametrize("in_memory", [2**26, 0], ids=["memory", "files"])
def test_tiles_come_back_whole_in_whatever_order_they_were_written(monkeypatch, in_memory):
    monkeypatch.setattr(tile_store, "IN_MEMORY_BYTES", in_memory)
    rng = np.random.default_rng(0)
    tiles = [rng.integers(-9999, 9999, (10, size), np.int16) for size in rng.integers(1, 50, 20)]
    store = TileStore(10, [tile.shape[1] for tile in tiles])
    for first in (8, 0, 4):
        for number in rng.permutation(len(tiles)):
            store.write(number, first, tiles[number][first : first + 4])
    for number, tile in enumerate(tiles):
        assert_array_equal(store.read(number), tile)


def test_a_full_disk_is_explained(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.write", refuse)
    with pytest.raises(OutputError, match=r"needs 0\.2 GB .* TMPDIR"):
        TileStore(1000, [100_000]).write(0, 0, np.zeros((1, 100_000), np.int16))
