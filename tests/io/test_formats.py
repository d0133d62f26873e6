import json
import sys

import builders as build
import numpy as np
import pytest
import sif_parser
import tifffile
from builders import MOVIE
from sample_files import FILES

from pipette_ca import PipetteError, read_stack
from pipette_ca.io.readers import open_source


@pytest.mark.parametrize("name", FILES)
def test_frames_pixel_size_and_interval(tmp_path, name):
    make, pixel_size_um, frame_interval_s = FILES[name]
    stack = read_stack(make(tmp_path / name))
    np.testing.assert_array_equal(stack, MOVIE)
    np.testing.assert_array_equal(stack.read(2, 5, slice(3, 7)), MOVIE[2:5, 3:7])
    assert np.asarray(stack).dtype == stack.dtype
    assert stack.pixel_size_um == pytest.approx(pixel_size_um)
    assert stack.frame_interval_s == pytest.approx(frame_interval_s)
    assert (stack.pixel_size_source is None) == (pixel_size_um is None)


@pytest.mark.parametrize(
    "key", [3, -1, np.s_[1:4], np.s_[::-2], np.s_[2:2], np.s_[1, 2:5, 3], np.s_[..., 0], [0, 4]]
)
def test_a_stack_indexes_like_an_array(tmp_path, key):
    with read_stack(build.stk(tmp_path / "a.stk")) as stack:
        np.testing.assert_array_equal(stack[key], MOVIE[key])


def test_frames_are_read_only_when_asked_for(tmp_path):
    path = build.stk(tmp_path / "a.stk")
    stack = read_stack(path)
    build.stk(path, MOVIE + 1)
    np.testing.assert_array_equal(stack, MOVIE + 1)


def test_times_rise_over_midnight_and_show_dropped_frames(tmp_path):
    ms = [86_399_800, 86_399_900, 0, 100, 400, 500]
    stack = read_stack(build.stk(tmp_path / "a.stk", ms=ms))
    np.testing.assert_allclose(stack.times_s, [0, 0.1, 0.2, 0.3, 0.6, 0.7])
    assert stack.frame_interval_s == pytest.approx(0.1)
    assert "2 frames were dropped" in stack.notes[0]


def hyperstack(path, **options):
    planes = MOVIE[:, None, None] + np.arange(6, dtype=np.uint16).reshape(2, 3, 1, 1)
    return build.tiff(path, planes, metadata={"axes": "TZCYX"}, **options)


def positions(path):
    with tifffile.TiffWriter(path) as file:
        for offset in range(3):
            file.write(MOVIE + offset, metadata={"axes": "TYX"})
    return path


def channel_frames(folder):
    for channel in range(2):
        names = [f"img_channel{channel:03}_position000_time{t:09}_z000.tif" for t in range(6)]
        build.frames(folder, names, MOVIE + channel)
    return folder


TWO_COLOURS = np.stack([MOVIE, MOVIE + 1], axis=1).reshape(12, 10, 12)


@pytest.mark.parametrize(
    ("make", "choice", "offset"),
    [
        (lambda d: hyperstack(d / "a.tif", imagej=True), {"channel": 3, "z_plane": 2}, 5),
        (lambda d: hyperstack(d / "a.ome.tif"), {"channel": 2, "z_plane": 2}, 4),
        (lambda d: positions(d / "a.ome.tif"), {"position": 3}, 2),
        (
            lambda d: build.stk(d / "a.stk", TWO_COLOURS, wavelengths=[488, 561] * 6),
            {"channel": 2},
            1,
        ),
        (
            lambda d: build.tiff(
                d / "a.tif", np.add.outer(MOVIE, np.uint16([0, 1, 2])), photometric="rgb"
            ),
            {"channel": 3},
            2,
        ),
        (build.nd, {"channel": 2}, 1),
        (build.micro_manager_set, {"position": 2}, 1),
        (channel_frames, {"channel": 2}, 1),
    ],
)
def test_other_axes_are_never_taken_for_time(tmp_path, make, choice, offset):
    path = make(tmp_path)
    with pytest.raises(PipetteError) as refusal:
        read_stack(path)
    assert all(f"--{key.replace('_', '-')}" in str(refusal.value) for key in choice)
    np.testing.assert_array_equal(read_stack(path, **choice), MOVIE + offset)
    with pytest.raises(PipetteError, match="choose 1 to"):
        read_stack(path, **dict.fromkeys(choice, 9))


def test_an_nd_set_gives_its_times_and_names_a_missing_member(tmp_path):
    path = build.nd(tmp_path)
    assert read_stack(path, channel=1).frame_interval_s == 0.5
    (tmp_path / "run_w1488_t3.TIF").unlink()
    with pytest.raises(PipetteError, match=r"run_w1488_t3\.tif is missing"):
        read_stack(path, channel=1)


def approx_or_none(value, share):
    return None if value is None else pytest.approx(value, rel=share)


def manifest(shared):
    entries = json.loads((shared / "real" / "manifest.json").read_text())
    return [(shared / "real" / entry["file"], entry) for entry in entries]


def test_every_public_recording(shared):
    # The manifest has no interval for these; their planes' stamps or names give one.
    stamped = {"visiview_z5.stk": 0.045, "calcium_epoch_names": 11.481}
    recordings = [(path, entry) for path, entry in manifest(shared) if "sum" in entry]
    assert len(recordings) > 25
    for path, entry in recordings:
        source = open_source(path)
        counts = [source.count(axis) for axis in "CZP"]
        stacks = [
            read_stack(path, channel=c + 1, z_plane=z + 1, position=p + 1)
            for c, z, p in np.ndindex(*counts)
        ]
        sizes = dict(zip(entry["axes"], entry["shape"], strict=True))
        frames = 1 if "stage_positions" in path.name else sizes.get("T", sizes.get("Z", 1))
        assert stacks[0].shape == (frames, sizes["Y"], sizes["X"]), path
        assert stacks[0].dtype == entry["dtype"], path
        total = sum(np.asarray(stack).sum(dtype=float) for stack in stacks)
        assert total == pytest.approx(entry["sum"], rel=1e-9), path
        assert stacks[0].pixel_size_um == approx_or_none(entry["pixel_size_um"], 1e-6), path
        interval = stamped.get(path.name, entry["frame_interval_s"])
        assert stacks[0].frame_interval_s == approx_or_none(interval, 1e-4), path


def test_andor_files_match_sif_parser_pixel_for_pixel(shared):
    for name in ("ixon897_512x512.sif", "kinetic_20_spectra.sif"):
        path = shared / "real/andor_sif" / name
        np.testing.assert_array_equal(read_stack(path), sif_parser.np_open(str(path))[0])
    folder = shared / "real/andor_spool/mono32"
    np.testing.assert_array_equal(read_stack(folder), sif_parser.np_spool_open(str(folder))[0])


def test_nd2_without_its_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").write_bytes(b"x")
    with pytest.raises(PipetteError, match=r"\[nd2\]"):
        read_stack(tmp_path / "a.nd2")
