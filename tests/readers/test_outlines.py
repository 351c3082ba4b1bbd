"""Other tools' outlines, laid on a movie."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite

from tests.readers.imitations import codes, cut, movie_of, write
from tests.readers.other_tools import (
    ACCEPTED,
    SHAPE,
    cell_images,
    traces_of,
    write_caiman,
    write_nwb,
    write_suite2p,
)
from zclust.errors import InputError
from zclust.readers import open_movie
from zclust.readers.cells.drawn import pixels_inside
from zclust.readers.outlines import Shapes, read_outlines

CELLS, TRACES = cell_images(), traces_of(4, 6)
FRAMES, VOLUMES = np.zeros((6, *SHAPE)), np.zeros((6, 2, *SHAPE))
MOVIE = open_movie(FRAMES)
LABELS = np.zeros(SHAPE, "uint16")
LABELS[2:5, 3:9], LABELS[10:14, 20:23] = 300, 7


def dense(outlines):
    return outlines.footprints.toarray().reshape(-1, *outlines.shape)


def box(top, left, bottom, right, kind=ROI_TYPE.RECT, **more):
    return ImagejRoi(roitype=kind, top=top, left=left, bottom=bottom, right=right, **more)


def roi_set(folder, rois):
    roiwrite(folder / "RoiSet.zip", rois, name=[f"r{n}" for n in range(len(rois))], mode="w")
    return folder / "RoiSet.zip"


@pytest.mark.parametrize("form", ["array", "layer", "a.tif", "a.png", "a.npy", "a_seg.npy"])
def test_label_images(tmp_path, form):
    source = tmp_path / form
    match form:
        case "array":
            source = LABELS.astype(float)
        case "layer":
            source = LABELS * (np.arange(6) == 2)[:, None, None]
        case "a.tif":
            write(source, LABELS)
        case "a.png":
            Image.fromarray(LABELS).save(source)
        case "a.npy":
            np.save(source, LABELS)
        case "a_seg.npy":
            np.save(source, {"masks": np.asfortranarray(LABELS), "filename": Path("a.tif")})
    found = read_outlines(source, MOVIE)
    assert (found.ids, found.notices) == (("7", "300"), ())
    np.testing.assert_array_equal(dense(found), [LABELS == 7, LABELS == 300])
    np.testing.assert_array_equal(found.labels, (LABELS == 7) + 2 * (LABELS == 300))
    np.testing.assert_array_equal(found.centres, [[11.5, 21], [3, 5.5]])


def test_a_mask_is_split_into_its_patches():
    found = read_outlines(LABELS > 0, MOVIE)
    np.testing.assert_array_equal(dense(found), [LABELS == 300, LABELS == 7])
    assert codes(found) == ["outlines_from_mask"]


def test_a_crop_takes_outlines_of_the_whole_frame_or_of_itself():
    movie = open_movie(FRAMES, crop="3:,5:18")
    whole, part = read_outlines(LABELS, movie), read_outlines(LABELS[3:, 5:18], movie)
    for found in whole, part:
        np.testing.assert_array_equal(dense(found), [LABELS[3:, 5:18] == 300])
    assert (whole.ids, codes(whole)) == (("300",), ["outlines_left_out"])


def test_planes_of_a_label_image():
    stack = np.stack([LABELS * (LABELS == 7), LABELS * (LABELS == 300)])
    np.testing.assert_array_equal(dense(read_outlines(stack, open_movie(VOLUMES)))[1], stack == 300)
    assert read_outlines(stack, open_movie(VOLUMES, plane=1)).ids == ("300",)
    assert read_outlines(LABELS, open_movie(VOLUMES, plane=1)).ids == ("7", "300")


@pytest.mark.parametrize(
    ("image", "data", "message"),
    [
        (LABELS.T, FRAMES, "30 × 20 pixels, and the movie's is 20 × 30. Rows and columns are"),
        (LABELS[::2, ::2], FRAMES, "binned"),
        (LABELS[1:], FRAMES, "--crop"),
        (LABELS, VOLUMES, "Choose their plane"),
        (np.stack([LABELS] * 3), VOLUMES, "it has 3 planes, and the movie has 2"),
        (np.stack([LABELS] * 3), FRAMES, "it has 3 planes, and the movie has 1"),
        (0 * LABELS, FRAMES, "no accepted cell"),
        (LABELS / 2, FRAMES, "not whole"),
        (movie_of(*SHAPE, dtype="uint8"), FRAMES, "looks like a picture"),
        (movie_of(*SHAPE), FRAMES, "looks like a picture"),
    ],
)
def test_images_that_do_not_fit(image, data, message):
    with pytest.raises(InputError, match=message):
        read_outlines(image, open_movie(data))


def test_a_colour_picture_is_refused(tmp_path):
    colours = np.dstack([LABELS == 7, LABELS == 300, 0 * LABELS]).astype("uint8") * 255
    Image.fromarray(colours).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="colour picture"):
        read_outlines(tmp_path / "a.png", MOVIE)


def test_a_pickle_from_an_old_numpy(tmp_path):
    with (tmp_path / "a_seg.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|O", "fortran_order": False, "shape": ()}
        )
        pickle.dump(np.array({"masks": LABELS}), file, protocol=2)
    assert read_outlines(tmp_path / "a_seg.npy", MOVIE).ids == ("7", "300")


def test_a_pickle_runs_no_code(tmp_path):
    class Toucher:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    np.save(tmp_path / "a_seg.npy", {"masks": LABELS, "more": Toucher()})
    assert read_outlines(tmp_path / "a_seg.npy", MOVIE).ids == ("7", "300")
    folder = write_suite2p(tmp_path / "plane0", CELLS, TRACES, extra=Toucher())
    np.save(folder / "iscell.npy", np.array([Toucher()]))
    with pytest.raises(InputError, match=r"iscell\.npy cannot be read"):
        read_outlines(folder, MOVIE)
    assert not (tmp_path / "touched").exists()
    pickle.loads(pickle.dumps(Toucher()))
    assert (tmp_path / "touched").exists()


def test_imagej_rois(tmp_path):
    triangle = ImagejRoi.frompoints([[20, 2], [24, 2], [20, 6]])
    line = ImagejRoi(roitype=ROI_TYPE.LINE, x2=5.0, y2=5.0)
    path = [
        0,
        10,
        10,
        1,
        15,
        10,
        1,
        15,
        15,
        1,
        10,
        15,
        4,
        0,
        11,
        11,
        1,
        14,
        11,
        1,
        14,
        14,
        1,
        11,
        14,
        4,
    ]
    ring = box(10, 10, 15, 15, multi_coordinates=np.float32(path), shape_roi_size=len(path))
    rois = [
        box(-2, 3, 4, 9),
        box(14, 0, 19, 7, ROI_TYPE.OVAL),
        triangle,
        line,
        ring,
        box(1, 4, 3, 6),
    ]
    found = read_outlines(roi_set(tmp_path, rois), MOVIE)
    assert (found.ids, codes(found)) == (("r0", "r1", "r2", "r4", "r5"), ["outlines_left_out"])
    y, x = np.indices(SHAPE)
    expected = [
        (y < 4) & (x >= 3) & (x < 9),
        ((y - 16) / 2.5) ** 2 + ((x - 3) / 3.5) ** 2 < 1,
        (y >= 2) & (x >= 20) & (x + y <= 25),  # As ImageJ 1.53 fills it.
        np.maximum(abs(y - 12), abs(x - 12)) == 2,
        (y >= 1) & (y < 3) & (x >= 4) & (x < 6),
    ]
    np.testing.assert_array_equal(dense(found), expected)
    np.testing.assert_array_equal(found.labels == 5, expected[4])  # It lies within the first.


def test_curved_imagej_rois(tmp_path):
    spline = ImagejRoi.frompoints([[4, 4], [16, 4], [16, 16], [4, 16]])
    spline.options |= ROI_OPTIONS.SPLINE_FIT
    rois = [spline, box(2, 3, 12, 15, rounded_rect_arc_size=6)]
    sizes = read_outlines(roi_set(tmp_path, rois), MOVIE).footprints.sum(axis=1)
    # The spline through a square's corners is nearly their circle, of 226 pixels.
    assert sizes.tolist() == [216, 12 * 10 - 4]


def test_polygons_are_filled_as_scikit_image_fills_them():
    from skimage.measure import points_in_poly

    centres = np.argwhere(np.ones((14, 14))) - 2
    for polygon in np.random.default_rng(0).uniform(-2, 12, (30, 7, 2)):
        expected = centres[points_in_poly(centres + 0.5, polygon)]
        np.testing.assert_array_equal(pixels_inside([polygon]), expected)


def test_imagej_positions(tmp_path):
    path = roi_set(tmp_path, [box(1, 1, 3, 3, z_position=2), box(5, 5, 7, 7, z_position=1)])
    np.testing.assert_array_equal(read_outlines(path, open_movie(VOLUMES)).centres[:, 0], [1, 0])
    assert read_outlines(path, open_movie(VOLUMES, plane=0)).ids == ("r1",)
    # ImageJ calls the frames of a plain stack slices.
    assert read_outlines(path, MOVIE).ids == ("r0", "r1")


@pytest.mark.parametrize("corner", [30, 20_000])
def test_imagej_rois_from_a_larger_movie(tmp_path, corner):
    with pytest.raises(InputError, match="outside"):
        read_outlines(roi_set(tmp_path, [box(1, 1, 3, 3), box(2, corner, 5, corner + 3)]), MOVIE)


def test_imagej_rois_from_a_smaller_movie(tmp_path):
    path = roi_set(tmp_path, [box(n % 5, n, n % 5 + 2, n + 2) for n in range(12)])
    assert codes(read_outlines(path, MOVIE)) == ["outlines_in_corner"]
    with pytest.raises(InputError, match="cannot be read as an ImageJ ROI set"):
        read_outlines(cut(path, 200), MOVIE)


def test_napari_shapes_are_in_the_pixels_of_the_cropped_movie():
    corners = np.array([[4, 1.6, 2.6], [4, 1.6, 7.4], [4, 4.4, 7.4], [4, 4.4, 2.6]])
    shapes = Shapes([corners, corners[:2], corners + 5], ["rectangle", "line", "ellipse"])
    found = read_outlines(shapes, open_movie(FRAMES, crop="5:,5:"))
    y, x = np.indices((15, 25))
    rectangle = (abs(y - 3) <= 1) & (abs(x - 5) <= 2)
    ellipse = ((y - 8) / 1.4) ** 2 + ((x - 10) / 2.4) ** 2 < 1
    np.testing.assert_array_equal(dense(found), [rectangle, ellipse])
    assert found.ids == ("1", "3")


def test_suite2p(tmp_path):
    folder = write_suite2p(tmp_path / "suite2p" / "plane0", CELLS, TRACES, yrange=[2, 18])
    for source in tmp_path, folder.parent, folder, folder / "stat.npy":
        found = read_outlines(source, MOVIE)
        np.testing.assert_allclose(dense(found), CELLS[ACCEPTED], rtol=1e-6)
        assert (found.ids, found.notices) == (("0", "1", "3"), ())
        assert folder / "iscell.npy" in found.files
    strongest = np.where(CELLS[ACCEPTED].any(axis=0), CELLS[ACCEPTED].argmax(axis=0) + 1, 0)
    np.testing.assert_array_equal(found.labels, strongest)
    np.save(folder / "iscell.npy", np.ones((5, 2)))
    with pytest.raises(InputError, match="different runs"):
        read_outlines(folder, MOVIE)


def test_suite2p_planes(tmp_path):
    planes = CELLS, CELLS[:, ::-1]
    for z, images in enumerate(planes):
        write_suite2p(tmp_path / f"plane{z}", images, TRACES, nplanes=2, nframes=6)
    tiled = {"offset": (20, 0), "planes": [0] * 4 + [1] * 4}
    combined = write_suite2p(tmp_path / "combined", np.vstack(planes), TRACES, **tiled)
    expected = np.zeros((6, 2, *SHAPE))
    expected[:3, 0], expected[3:, 1] = planes[0][ACCEPTED], planes[1][ACCEPTED]
    for source in tmp_path, combined:
        np.testing.assert_allclose(
            dense(read_outlines(source, open_movie(VOLUMES))), expected, 1e-6
        )
        found = read_outlines(source, open_movie(VOLUMES, plane=1))
        np.testing.assert_allclose(dense(found), expected[3:, 1], 1e-6)
    with pytest.raises(InputError, match="--n-planes 2"):
        read_outlines(tmp_path / "plane0", open_movie(VOLUMES.reshape(12, *SHAPE)))
    FRAMES.astype("<i2").tofile(tmp_path / "plane1" / "data.bin")
    registered = open_movie(tmp_path / "plane1")
    assert read_outlines(tmp_path, registered).ids == ("plane1_0", "plane1_1", "plane1_3")
    with pytest.raises(InputError, match="none for plane 1"):
        read_outlines(tmp_path / "plane0", registered)
    np.save(combined / "iscell.npy", np.ones((8, 2)))
    assert codes(read_outlines(tmp_path, open_movie(VOLUMES))) == ["outlines_not_curated"]


@pytest.mark.parametrize(("accepted", "kept"), [([3, 0], [0, 3]), (None, [0, 1, 2, 3])])
def test_caiman(tmp_path, accepted, kept):
    found = read_outlines(write_caiman(tmp_path / "a.hdf5", CELLS, TRACES, TRACES, accepted), MOVIE)
    np.testing.assert_allclose(dense(found), CELLS[kept], rtol=1e-6)
    assert found.ids == tuple(map(str, kept))


def test_caiman_volumes_in_a_window(tmp_path):
    volumes = np.stack([0 * CELLS, CELLS], axis=1)
    seen = volumes[..., 1:-2, 2:].transpose(0, 2, 3, 1)
    window = [slice(1, -2), slice(2, None)]
    path = write_caiman(tmp_path / "a.hdf5", seen, TRACES, TRACES, window=window)
    np.testing.assert_allclose(
        dense(read_outlines(path, open_movie(VOLUMES))), volumes[ACCEPTED], 1e-6
    )


def test_the_fit_that_caiman_saved(shared):
    folder = shared / "recordings"
    found = read_outlines(folder / "endoscope_caiman.hdf5", open_movie(np.zeros((2, 128, 128))))
    published = json.loads((folder / "endoscope_outlines.json").read_text("utf-8"))
    cut_at_40_percent = [np.argwhere(image >= 0.4).tolist() for image in dense(found)]
    assert cut_at_40_percent == [sorted(cell["coordinates"]) for cell in published]


@pytest.mark.parametrize("kind", ["pixel_mask", "image_mask"])
def test_nwb_masks_index_the_movie_as_stored(tmp_path, kind):
    cells = cell_images((20, 20))
    path = write_nwb(tmp_path / "a.nwb", cells, kind, movie=FRAMES[..., :20])
    found = read_outlines(path, open_movie(path))
    np.testing.assert_allclose(dense(found), cells[ACCEPTED], rtol=1e-6)
    assert (found.ids, found.notices) == (("100", "101", "103"), ())
    turned = read_outlines(path, open_movie(path, axes="TXY"))
    np.testing.assert_allclose(dense(turned), cells[ACCEPTED].swapaxes(1, 2), rtol=1e-6)


def test_nwb_masks_that_fit_their_own_movie_only_when_turned(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", CELLS.swapaxes(1, 2), "image_mask", movie=FRAMES)
    found = read_outlines(path, open_movie(path))
    np.testing.assert_allclose(dense(found), CELLS[ACCEPTED], rtol=1e-6)
    assert codes(found) == ["outlines_axes_assumed"]


def test_nwb_masks_on_a_movie_from_elsewhere(tmp_path):
    corners = [(1, 6), (2, 12), (3, 18), (9, 14), (10, 20), (17, 21), (14, 3), (20, 9), (22, 1)]
    cells = np.zeros((9, 26, 26))
    for image, (top, left) in zip(cells, corners, strict=True):
        image[top : top + 3, left : left + 3] = 1
    accepted = cells[np.arange(9) % 4 != 2]
    path = write_nwb(tmp_path / "a.nwb", cells, tables=("A", "B"))
    frames = cells.sum(axis=0) + np.random.default_rng(0).normal(0, 0.2, (6, 26, 26))
    for axes in (0, 1, 2), (0, 2, 1):
        found = read_outlines(path / "B", open_movie(frames.transpose(axes)))
        np.testing.assert_array_equal(dense(found), accepted.transpose(axes))
        assert not found.notices
    blank = read_outlines(path / "A", open_movie(0 * frames))
    np.testing.assert_array_equal(dense(blank), accepted.swapaxes(1, 2))
    assert codes(blank) == ["outlines_axes_assumed"]
    with pytest.raises(InputError, match=r"as in a\.nwb/A"):
        read_outlines(path, MOVIE)


def test_suite2ps_nwb_has_rows_first(tmp_path):
    volumes = np.stack([0 * CELLS, CELLS], axis=-1)
    path = write_nwb(tmp_path / "a.nwb", volumes, "voxel_mask", description="suite2p output")
    found = read_outlines(path, open_movie(VOLUMES))
    np.testing.assert_allclose(dense(found), np.moveaxis(volumes, -1, 1)[ACCEPTED], rtol=1e-6)


def test_our_own_binned_nwb_export(tmp_path):
    description = "Pixel (x, y) is the block of 2 x 2 that begins at column 3 + 2 x and row 1 + 2 y"
    mask = np.zeros((1, 5, 5))
    mask[0, 4, 1] = 1
    found = read_outlines(write_nwb(tmp_path / "a.nwb", mask, description=description), MOVIE)
    assert np.argwhere(found.labels).tolist() == [[3, 11], [3, 12], [4, 11], [4, 12]]
