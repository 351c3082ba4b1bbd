"""Small files written the way that microscopes and their software write them."""

import json
import struct

import numpy as np
import tifffile

from zclust.readers import open_movie


def movie_of(*shape, dtype="uint16", seed=0):
    """Return random values over the whole range of a type, so that no two images are alike."""
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(0, 1000, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)


def check(source, expected, **options):
    """Open a source, check its values and their type, and return the movie."""
    movie = open_movie(source, **options)
    values = movie.data.compute(scheduler="synchronous")
    np.testing.assert_array_equal(values, expected, strict=True)
    assert (movie.data.shape, movie.data.dtype) == (expected.shape, expected.dtype)
    assert all(len(chunks) == 1 for chunks in movie.data.chunks[1:])
    return movie


def codes(movie):
    return [notice.code for notice in movie.notices]


def write(path, data, **options):
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, data, **{"photometric": "minisblack", **options})
    return path


def write_pages(path, pages, descriptions=None, *, bigtiff=False, byteorder="<", **options):
    """Write each page after its own directory, with no note of the shape."""
    with tifffile.TiffWriter(path, bigtiff=bigtiff, byteorder=byteorder, ome=False) as writer:
        for number, page in enumerate(pages):
            description = descriptions[number] if descriptions else None
            writer.write(page, description=description, metadata=None, **options)
    return path


def write_frames(folder, frames, name="frame{}.tif", first=1, **options):
    return [write(folder / name.format(first + t), one, **options) for t, one in enumerate(frames)]


def cut(path, size):
    """Keep the first bytes of a file, or drop the last if the size is negative."""
    path.write_bytes(path.read_bytes()[:size])
    return path


def replace_bytes(path, old, new):
    data = path.read_bytes()
    assert old in data
    assert len(old) == len(new)
    path.write_bytes(data.replace(old, new))


SCANIMAGE_2020 = {
    "hChannels.channelSave": "1",
    "hStackManager.enable": "false",
    "hStackManager.numSlices": "11",
    "hStackManager.framesPerSlice": "1",
    "hRoiManager.scanFrameRate": "20",
    "hScan2D.logAverageFactor": "1",
    "hScan2D.logFramesPerFile": "Inf",
}


def fast_z(planes, flyback):
    return {
        "hStackManager.enable": "true",
        "hStackManager.stackMode": "'fast'",
        "hFastZ.enable": "true",
        "hStackManager.actualNumSlices": planes,
        "hStackManager.numFramesPerVolume": planes,
        "hStackManager.numFramesPerVolumeWithFlyback": planes + flyback,
        "hStackManager.actualStackZStepSize": "12",
    }


def scanimage_pages(data, flyback):
    """Return TZCYX data as (frames, channels, Y, X), with blank flyback frames."""
    padded = np.pad(data, [(0, 0), (0, flyback), (0, 0), (0, 0), (0, 0)])
    return padded.reshape(-1, *data.shape[2:])


def write_scanimage(path, frames, settings, numbers=None, acquisition=1, base=SCANIMAGE_2020):
    numbers = range(1, len(frames) + 1) if numbers is None else numbers
    descriptions = [
        f"frameNumbers = {n}\nacquisitionNumbers = {acquisition}\nframeNumberAcquisition = {n}\n"
        f"frameTimestamps_sec = {(n - 1) / 20:.9f}\nendOfAcquisition = {int(n == numbers[-1])}\n"
        for n in numbers
        for _ in range(frames.shape[1])
    ]
    software = "\n".join(f"SI.{key} = {value}" for key, value in {**base, **settings}.items())
    pages = frames.reshape(-1, *frames.shape[2:])
    return write_pages(path, pages, descriptions, software=software, bigtiff=True)


def write_scanimage_parts(folder, frames, settings, length):
    settings = {**settings, "hScan2D.logFramesPerFile": length}
    numbers = range(1, len(frames) + 1)
    return [
        write_scanimage(
            folder / f"fish_00001_{part:05}.tif",
            frames[start : start + length],
            settings,
            numbers[start : start + length],
        )
        for part, start in enumerate(range(0, len(frames), length), 1)
    ]


def ome_xml(body, uuid="urn:uuid:0"):
    return (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}">{body}</OME>'
    )


def ome_pixels(t, z, c, body, more=""):
    return (
        f'<Pixels DimensionOrder="XYCZT" SizeT="{t}" SizeZ="{z}" SizeC="{c}" {more}>{body}</Pixels>'
    )


def tiff_data(name, t, z, c, page=0):
    return (
        f'<TiffData FirstT="{t}" FirstZ="{z}" FirstC="{c}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
    )


def write_bruker(
    folder, data, *, stacks=False, sidecar=True, ome=True, both_ways=False, stage=None
):
    """Write (cycle, frame, channel, Y, X) data. Cycles start 10 s apart and frames 0.5 s.

    `stage` gives each cycle's (x, depth). A frame omits what equals the scan's own state.
    """

    def state(axis, *motors):
        own = "".join(f'<SubindexedValue subindex="{n}" value="{v}"/>' for n, v in motors)
        return f'<SubindexedValues index="{axis}">{own}</SubindexedValues>'

    files, sequences, images = {}, "", ""
    for cycle, frames in enumerate(data):
        listed, planes = "", ""
        x, top = stage[cycle] if stage else (0, 0)
        order = range(len(frames))[:: -1 if both_ways and cycle % 2 else 1]
        for step, place in enumerate(order):
            names, depth = "", top + 7 * place * stacks
            moved = state("XAxis", (0, x)) * bool(x) + state("ZAxis", (1, depth)) * bool(depth)
            for c, image in enumerate(frames[place]):
                name = f"TSeries-001_Cycle{cycle + 1:05}_Ch{c + 1}_{step + 1:06}.ome.tif"
                files[name] = image
                names += f'<File channel="{c + 1}" channelName="Ch{c + 1}" filename="{name}"/>'
                t, z = (0, step) if stacks else (step, 0)
                planes += tiff_data(name, t, z, c)
                planes += f'<Plane TheT="{t}" TheZ="{z}" TheC="{c}" DeltaT="{step / 2}" '
                planes += f'PositionX="{x}" PositionZ="{depth}"/>'
            listed += (
                f'<Frame relativeTime="{step / 2}" absoluteTime="{3 + 10 * cycle + step / 2}" '
                f'index="{step + 1}">{names}<PVStateShard><PVStateValue key="positionCurrent">'
                f"{moved}</PVStateValue></PVStateShard></Frame>\n"
            )
        kind = "ZSeries" if stacks else "Timed"
        sequences += (
            f'<Sequence type="TSeries {kind} Element" cycle="{cycle + 1}" '
            f'bidirectionalZ="{both_ways}">{listed}</Sequence>\n'
        )
        sizes = (1, len(frames)) if stacks else (len(frames), 1)
        sides = 'PhysicalSizeX="1.5" PhysicalSizeY="2.5" PhysicalSizeZ="7"'
        images += (
            f"<Image><AcquisitionDate>2022-01-25T01:09:{10 * cycle:02}</AcquisitionDate>"
            f"{ome_pixels(*sizes, data.shape[2], planes, sides)}</Image>"
        )
    master = next(iter(files))
    for name, image in files.items():
        body = images if name == master else f'<BinaryOnly MetadataFile="{master}"/>'
        description = [ome_xml(body, f"urn:uuid:{name}")] if ome else None
        write_pages(folder / name, [image], description, software="Prairie View 5.5")
    if sidecar:
        (folder / "TSeries-001.xml").write_text(
            '<?xml version="1.0" encoding="utf-8"?>\n<PVScan version="5.5" notes="40 µm">\n'
            '<PVStateShard><PVStateValue key="micronsPerPixel">'
            '<IndexedValue index="XAxis" value="1.5"/><IndexedValue index="YAxis" value="2.5"/>'
            f'</PVStateValue><PVStateValue key="positionCurrent">{state("XAxis", (0, 0))}'
            f"{state('ZAxis', (0, -90), (1, 0))}"
            f"</PVStateValue></PVStateShard>\n{sequences}</PVScan>\n",
            encoding="utf-8",
        )
    return [folder / name for name in files]


def write_thorimage(folder, data):
    """Write TZCYX data with volumes 2 s apart."""
    paths = []
    for t, z, c in np.ndindex(data.shape[:3]):
        plane = f'<Plane DeltaT="{2 * t + z / 10}" TheT="{t}" TheZ="{z}" TheC="{c}"/>'
        sides = 'PhysicalSizeX="0.6" PhysicalSizeY="0.6" PhysicalSizeZ="15" TimeIncrement="0.016"'
        description = ome_xml(f"<Image>{ome_pixels(*data.shape[:3], plane, sides)}</Image>")
        paths.append(folder / f"Chan{'AB'[c]}_0001_0001_{z + 1:04}_{t + 1:04}.tif")
        write_pages(paths[-1], [data[t, z, c]], [description], compression="lzw")
    write(folder / "ChanA_Preview.tif", data[0, 0, 0])
    return paths


def write_experiment(folder, height, width, planes, flyback, status="Complete"):
    (folder / "Experiment.xml").write_text(
        f'<?xml version="1.0"?>\n<ThorImageExperiment>\n<LSM pixelX="{width}" pixelY="{height}" '
        'pixelSizeUM="0.6" frameRate="30" averageMode="0" averageNum="10"/>\n<Wavelengths>'
        '<Wavelength name="ChanA"/><Wavelength name="ChanB"/></Wavelengths>\n'
        f'<ZStage steps="{planes}" stepSizeUM="-15"/>\n<RawData onlyEnabledChannels="1"/>\n'
        f'<Streaming enable="1" zFastEnable="1" flybackFrames="{flyback}"/>\n'
        f'<ExperimentStatus value="{status}"/>\n</ThorImageExperiment>\n',
        encoding="utf-8",
    )


def write_micromanager(path, images, summary, description="ImageJ=1.51"):
    """Write {(channel, plane, time, position): image}, with an index map before the pages."""
    text = json.dumps(summary).encode()
    index_at = 40 + len(text)
    first = index_at + 8 + 20 * len(images)
    rows, pages = b"", b""
    for number, (place, image) in enumerate(images.items()):
        at = first + len(pages)
        pixels_at = at + 2 + 12 * 7 + 4
        own = json.dumps({"ElapsedTime-ms": 900 + 250 * place[2], "PixelSizeUm": 0.65}).encode()
        rest = image.tobytes() + own + description.encode()
        tags = [
            (256, 4, 1, image.shape[1]),
            (257, 4, 1, image.shape[0]),
            (258, 3, 1, 16),
            (270, 2, len(description), pixels_at + image.nbytes + len(own)),
            (273, 4, 1, pixels_at),
            (279, 4, 1, image.nbytes),
            (51123, 2, len(own), pixels_at + image.nbytes),
        ]
        following = pixels_at + len(rest) if number < len(images) - 1 else 0
        pages += struct.pack("<H", 7) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        pages += struct.pack("<I", following) + rest
        rows += struct.pack("<5I", *place, at)
    marks = (54773648, index_at, 483765892, 0, 99384722, 0, 2355492, len(text))
    header = b"II*\0" + struct.pack("<9I", first, *marks)
    path.write_bytes(header + text + struct.pack("<2I", 3453623, len(images)) + rows + pages)
    return path
