"""Small files in microscopes' own containers, laid out as each format's library expects."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile


def _variant(name, value):
    if isinstance(value, dict):
        return f"<{name}>{''.join(_variant(*item) for item in value.items())}</{name}>"
    kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    text = str(value).lower() if isinstance(value, bool) else value
    return f'<{name} runtype="{kind}" value="{text}"/>'


def write_nd2(path, data, *, taken=None, lost=(), compressed=False, stamps=True, y_axis=0):
    """Write (T, P, Z, C, Y, X) data, planned every 0.1 s and taken every 2 s."""
    pytest.importorskip("nd2")
    t, p, z, c, height, width = data.shape
    frames = np.moveaxis(data.reshape(-1, c, height, width), 1, -1)[:taken]
    point = {"dPosX": 0.0, "dPosY": 0.0, "dPosZ": 0.0, "dPFSOffset": 0.0}
    depths = {"dZLow": 0.0, "dZHigh": 3.0 * (z - 1), "dZStep": 3.0, "dZHome": 0.0}
    loops = [
        (1, t, {"dStart": 0.0, "dPeriod": 100.0, "dDuration": 0.0}),
        (2, p, {"bUseZ": False, "Points": {f"p{n}": point for n in range(p)}}),
        (4, z, {**depths, "iType": 0, "bZInverted": False}),
    ]
    experiment = {}
    for kind, count, settings in reversed(loops):
        if count > 1:
            inner = {"ppNextLevelEx": {"next": experiment}} if experiment else {}
            experiment = {"eType": kind, "uLoopPars": {"uiCount": count, **settings}, **inner}
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * c * width, "uiHeight": height, "uiComp": c}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(frames)}
    planes = {
        f"a{n}": {"sDescription": f"dye {n}", "pFluorescentProbe": {"m_sName": "dye"}}
        for n in range(c)
    }
    picture = {"bCalibrated": True, "dCalibration": 0.5, "ePictureYAxis": y_axis}
    trees = {
        "ImageAttributesLV!": {**attributes, "eCompression": 0 if compressed else 2},
        "ImageMetadataLV!": experiment,
        "ImageMetadataSeqLV|0!": {**picture, "sPicturePlanes": {"uiCount": c, "sPlaneNew": planes}},
    }
    chunks = {name: _variant("variant", tree).encode() for name, tree in trees.items()}
    if stamps:
        volume, within = np.divmod(np.arange(len(frames)), p * z)
        chunks["CustomData|AcqTimesCache!"] = (700.0 + 2000 * volume + 10 * within).tobytes()
    for number, frame in enumerate(frames):
        if number not in lost:
            pixels = zlib.compress(frame.tobytes()) if compressed else frame.tobytes()
            chunks[f"ImageDataSeq|{number}!"] = bytes(8) + pixels

    def chunk(name, content, length=4072):
        header = struct.pack("<IIQ", 0x0ABECEDA, length, len(content))
        return header + name.encode().ljust(length, b"\0") + content

    body, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, content in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(body), len(content))
        body += chunk(name, content)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    path.write_bytes(body + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
    return path


def write_czi(path, data, axes, *, compression=0, pyramid=False, skip=0, planned=None, taken=None):
    """Write data whose leading axes are named by CZI's letters, with time points 2 s apart."""
    pytest.importorskip("czifile")

    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    def encode(image):
        if compression == 6:
            low_then_high = image.ravel().view("u1").reshape(-1, 2).T.tobytes()
            return b"\3\1\1" + imagecodecs.zstd_encode(low_then_high)
        encoders = {0: bytes, 2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}
        return (
            imagecodecs.jpegxr_encode(image)
            if compression == 4
            else encoders[compression](image.tobytes())
        )

    height, width = data.shape[-2:]
    places = list(filter(taken or len, np.ndindex(data.shape[:-2])))
    blocks = [(place, 1) for place in places[: len(places) - skip]]
    blocks += [(place, 2) for place in places if pyramid]
    start, body, directory = 32 + 512, b"", b""
    for place, step in reversed(blocks):
        image = np.ascontiguousarray(data[place][::step, ::step])
        sides = [("X", -40, width, image.shape[1]), ("Y", 7, height, image.shape[0])]
        sides += [(axis, at, 1, 1) for axis, at in zip(axes, place, strict=True)]
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", 1, start + len(body), 0, compression, step - 1, len(sides)
        )
        for axis, at, size, stored in sides:
            entry += struct.pack("<4siifi", axis.encode(), at, size, 0, stored)
        pixels = encode(image)
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry.ljust(240, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + pixels)
        directory += entry
    length = dict(zip(axes, data.shape, strict=False)).get("T", 1)
    scaling = "".join(
        f'<Distance Id="{axis}"><Value>{metres}</Value></Distance>'
        for axis, metres in {"X": 5e-7, "Y": 2.5e-7, "Z": 3e-6}.items()
    )
    xml = (
        f"<ImageDocument><Metadata><Information><Image><SizeT>{planned or length}</SizeT>"
        "<Dimensions><T><Positions><Interval><Increment>2</Increment></Interval></Positions></T>"
        f"</Dimensions></Image></Information><Scaling><Items>{scaling}</Items></Scaling>"
        "</Metadata></ImageDocument>"
    ).encode()
    directory_at = start + len(body)
    body += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + directory)
    metadata_at = start + len(body)
    body += segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, directory_at, metadata_at, 0, 0)
    path.write_bytes(segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body)
    return path


def write_lsm(path, data, *, scan_type=6, compression=None):
    """Write (P, T, Z, C, Y, X) data, planned every 0.1 s and taken every 2 s."""
    p, t, z, c, height, width = data.shape
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    sizes = {"P": p, "Time": t, "Z": z, "Channels": c, "Y": height, "X": width}
    values = {f"Dimension{axis}": size for axis, size in sizes.items()}
    values |= {"VoxelSizeX": 5e-7, "VoxelSizeY": 2.5e-7, "VoxelSizeZ": 3e-6, "TimeIntervall": 0.1}
    values |= {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": scan_type}
    for name, value in values.items():
        info[name] = value
    stamps = struct.pack("<ii", 8 + 8 * t, t) + (50.0 + 2 * np.arange(t)).tobytes()
    own = info.tobytes() + stamps + b"\x10\0\x10\0"
    options = {"photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter(path) as writer:
        for number, page in enumerate(data.reshape(-1, c, height, width)):
            writer.write(
                page if c > 1 else page[0],
                planarconfig="separate" if c > 1 else None,
                compression=compression,
                predictor=bool(compression),
                extratags=[] if number else [(34412, "B", len(own), own)],
                **options,
            )
            writer.write(np.zeros((2, 2), "u1"), subfiletype=1, **options)
    content = path.read_bytes()
    info["OffsetTimeStamps"] = content.index(own) + info.nbytes
    # Zeiss stores the bit depths of two channels at an offset, though they would fit in the tag.
    depths = struct.pack("<HHI", 258, 3, 2)
    at = content.index(own) + len(own) - 4
    content = content.replace(depths + b"\x10\0\x10\0", depths + struct.pack("<I", at))
    path.write_bytes(content.replace(own, info.tobytes() + own[info.nbytes :]))
    return path


def write_lif(path, images, stamps=()):
    """Write (name, data, axes) images. Steps are 2 s, and 0.5, 0.25 and 3 µm along X, Y and Z."""
    pytest.importorskip("liffile")
    kinds = {"X": (1, 5e-7, "m"), "Y": (2, 2.5e-7, "m"), "Z": (3, -3e-6, "m"), "T": (4, 2, "s")}
    kinds |= {"M": (10, 0, ""), "L": (11, 0, ""), "?": (8, 0, "")}
    ticks = " ".join(f"{round(1e7 * second) + 133 * 10**15:x}" for second in stamps)
    listed = f'<TimeStampList NumberOfTimeStamps="{len(stamps)}">{ticks}</TimeStampList>'
    elements, blocks = "", b""
    for number, (name, data, axes) in enumerate(images):
        data = np.ascontiguousarray(data)
        layout = dict(zip(axes, zip(data.shape, data.strides, strict=True), strict=True))
        count, apart = layout.pop("C", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="dye {c}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{c * apart}"/>'
            for c in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kinds[axis][0]}" NumberOfElements="{size}" Origin="0" '
            f'Length="{kinds[axis][1] * (size - 1)}" Unit="{kinds[axis][2]}" BitInc="0" '
            f'BytesInc="{stride}"/>'
            for axis, (size, stride) in reversed(layout.items())
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f"{listed * bool(ticks)}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, data.nbytes, 0x2A, 1)
        blocks += str(number).encode("utf-16-le") + data.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 0, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks
    )
    return path


def _ini(sections):
    lines = (
        line
        for name, values in sections.items()
        for line in (f"[{name}]", *(f"{key}={value}" for key, value in values.items()))
    )
    return ("\ufeff" + "\r\n".join(lines) + "\r\n").encode("utf-16-le")


def write_olympus(path, data):
    """Write (T, Z, C, Y, X) data as OIF or OIB, with time points 2 s apart."""
    pytest.importorskip("oiffile")
    sizes = dict(zip("TZCYX", data.shape, strict=True))
    main = {
        f"Axis {n} Parameters Common": {"AxisCode": f'"{axis}"', "MaxSize": sizes.get(axis, 0)}
        for n, axis in enumerate("XYCZTALP")
    }
    main["Axis 3 Parameters Common"] |= {"Interval": 3000, "PixUnit": '"nm"'}
    main["Axis Parameter Common"] = {"AxisOrder": '"XYCZT"'}
    main["ProfileSaveInfo"] = {"Name": '"a"', "Version": '"1"'}
    main["Reference Image Parameter"] = {"HeightConvertValue": 0.25, "WidthConvertValue": 0.5}
    main["Reference Image Parameter"] |= {"HeightUnit": '"um"', "WidthUnit": '"um"'}
    files = {}
    for t, z, c in np.ndindex(data.shape[:3]):
        name = f"s_C{c + 1:03}Z{z + 1:03}T{t + 1:03}"
        tifffile.imwrite(content := io.BytesIO(), data[t, z, c], metadata=None)
        time = {"AbsPositionValue": 2000.0 * t + z, "AbsPositionUnitName": '"ms"'}
        files |= {
            f"{name}.tif": content.getvalue(),
            f"{name}.pty": _ini({"Axis 4 Parameters": time}),
        }
    files["s_C001-R001.tif"] = content.getvalue()
    if path.suffix == ".oif":
        path.write_bytes(_ini(main))
        (folder := path.with_name(f"{path.name}.files")).mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return path
    files = {"a.oif": _ini(main), **{f"Storage00001/{name}": one for name, one in files.items()}}
    names = {f"Stream{n:05}": name for n, name in enumerate(files)}
    streams = {stream: files[name] for stream, name in names.items()}
    streams["OibInfo.txt"] = _ini({"OibSaveInfo": {"MainFileName": "Stream00000", **names}})
    path.write_bytes(_compound_file(streams))
    return path


def _compound_file(streams):
    """Return an OLE file of 4096-byte sectors: the table, the directory, and then the streams."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    table, body = [0xFFFFFFFD], b""

    def allocate(size):
        first, count = len(table), -(-size // 4096)
        table.extend([*range(first + 1, first + count), end])
        return first

    def entry(name, kind, right, child, first, size):
        text = f"{name}\0".encode("utf-16-le")
        return struct.pack(
            "<64sHBBIII36xIQ", text, len(text), kind, 1, free, right, child, first, size
        )

    def padded(content):
        return content + bytes(-len(content) % 4096)

    allocate(128 * (len(streams) + 1))
    directory = entry("Root Entry", 5, free, 1, end, 0)
    for number, (name, content) in enumerate(streams.items(), 1):
        right = number + 1 if number < len(streams) else free
        directory += entry(name, 2, right, free, allocate(len(content)), len(content))
        body += padded(content)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9I", 0x3E, 4, 0xFFFE, 12, 6, 0, 1, 1, 0, 0, end, 0, end, 0
    )
    header += struct.pack("<109I", 0, *[free] * 108)
    sectors = struct.pack("<1024I", *table, *[free] * (1024 - len(table)))
    return padded(header) + sectors + padded(directory) + body


def write_video(
    path, frames, codec="ffv1", pixels="gray", *, rate=20, ticks=None, muxing=None, **options
):
    """Write grey or RGB frames."""
    av = pytest.importorskip("av")
    path.parent.mkdir(exist_ok=True, parents=True)
    source = "rgb24" if frames.ndim == 4 else "gray" if frames.itemsize == 1 else "gray16le"
    with av.open(str(path), "w", container_options=muxing) as container:
        stream = container.add_stream(codec, rate=rate, options=options)
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *frames.shape[1:3], pixels
        for number, values in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(values), format=source)
            frame = frame.reformat(
                format=pixels, dst_color_range="MPEG" if pixels == "yuv420p" else None
            )
            frame.pts = number if ticks is None else ticks[number]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
