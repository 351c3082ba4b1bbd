"""Write the simulated sample and its true labels beside this script."""

from pathlib import Path

import tifffile

from zclust.simulation import FRAME_INTERVAL, PIXEL_SIZE, simulate

if __name__ == "__main__":
    simulation = simulate()
    for suffix, data, metadata in (
        ("", simulation.movie, {"axes": "TYX", "finterval": FRAME_INTERVAL}),
        ("_labels", simulation.labels, {"axes": "YX"}),
    ):
        tifffile.imwrite(
            Path(__file__).with_name(f"simulated_zebrafish{suffix}.tif"),
            data,
            imagej=True,
            compression="zlib",
            resolution=(1 / PIXEL_SIZE, 1 / PIXEL_SIZE),
            metadata={**metadata, "unit": "um", "Info": "Simulated by zclust.simulate()"},
        )
