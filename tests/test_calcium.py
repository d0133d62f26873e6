from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ROW, analyse, save

from pipette_ca import PipetteError, to_calcium
from pipette_ca.simulate.camera import filled

#: 17 µM, the dye's Kd, all along the pipette.
HALF_BOUND = replace(
    ROW, spots_um=(), spacing_um=None, smooth=((0, 0.5), (40, 0.5)), photons=1500, photons_at_um=5
)


@given(st.floats(0, 1000), st.floats(10, 1000), st.sampled_from([0.1, 15]))
def test_inverts_the_binding_curve(calcium, fmin, dynamic_range):
    fmax = fmin * dynamic_range
    f = (fmin * 17 + fmax * calcium) / (17 + calcium)
    assert to_calcium(f, fmin, fmax) == pytest.approx(calcium, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(("fmin", "fmax"), [(100, 200), (200, 100)])
def test_is_never_infinite_or_negative(fmin, fmax):
    calcium = to_calcium(np.arange(300, dtype=np.uint16), np.uint16(fmin), np.uint16(fmax))
    assert calcium.min() == 0
    assert calcium.max() == pytest.approx(99 * 17)
    assert np.all(np.diff(calcium) * (fmax - fmin) >= 0)


def test_levels_broadcast_and_equal_ones_are_refused():
    calcium = to_calcium(np.full((2, 3), 2.0), [1, 0, 2], [3, 4, 2])
    np.testing.assert_array_equal(calcium, [[17, 17, np.nan]] * 2)
    with pytest.raises(PipetteError, match="Fmin equals Fmax"):
        to_calcium(1, 5, 5)


def references(folder, scene):
    return {
        "calibration__fmin": save(folder / "fmin.tif", filled(scene, 0, 20, 1)),
        "calibration__fmax": save(folder / "fmax.tif", filled(scene, 1, 20, 2)),
    }


def inside(result, column="calcium_uM"):
    return result.scan.query("3 < position_um < 13")[column].to_numpy()


@pytest.mark.parametrize("dynamic_range", [15, 0.15])
def test_references_take_the_cone_out(tmp_path, dynamic_range):
    scene = replace(HALF_BOUND, dynamic_range=dynamic_range, bath_brightness=0.5)
    result = analyse(scene, **references(tmp_path, scene))
    assert inside(result, "fluorescence")[-1] > 1.5 * inside(result, "fluorescence")[0]
    np.testing.assert_allclose(inside(result), 17, rtol=0.05)
    np.testing.assert_allclose(inside(result, "calcium_sharpened_uM"), 17, rtol=0.12)
    assert "uncalibrated" not in result.flags


def test_references_beside_the_pipette_are_moved_onto_it(tmp_path):
    result = analyse(HALF_BOUND, **references(tmp_path, replace(HALF_BOUND, tip_px=(17.9, 19.6))))
    assert "reference_shifted" in result.flags
    np.testing.assert_allclose(inside(result), 17, rtol=0.06)


def test_resting_frames_times_a_dynamic_range():
    result = analyse(HALF_BOUND, calibration__dynamic_range=15)
    assert np.median(inside(result)) == pytest.approx(17, rel=0.08)


def test_bleaching_is_undone_before_converting(tmp_path):
    scene = replace(HALF_BOUND, bleaching_per_s=0.1, rise_s=0.1)
    result = analyse(scene, **references(tmp_path, scene))
    assert np.median(inside(result)) == pytest.approx(17, rel=0.08)


def test_numbers_are_counts_above_the_background_and_saturation_is_reported():
    result = analyse(HALF_BOUND, calibration__fmin=10, calibration__fmax=250)
    f, saturated = inside(result, "fluorescence"), inside(result, "saturated")
    assert "saturated" in result.flags
    np.testing.assert_array_equal(saturated, f >= 10 + 0.95 * 240)
    np.testing.assert_allclose(inside(result)[~saturated], (17 * (f - 10) / (250 - f))[~saturated])
    assert 0 < saturated.mean() < 1


def test_without_calibration_it_goes_on_in_fluorescence():
    result = analyse(ROW)
    assert "uncalibrated" in result.flags
    assert result.scan["calcium_uM"].isna().all()
    assert result.pattern == "periodic"


def test_an_incomplete_or_mismatched_calibration_is_named(tmp_path):
    with pytest.raises(PipetteError, match="fmin alone"):
        analyse(ROW, calibration__fmin=3)
    small = save(tmp_path / "fmax.tif", np.ones((2, 9, 9), np.uint16))
    with pytest.raises(PipetteError, match=r"fmax\.tif: its frames are 9 x 9"):
        analyse(ROW, calibration__fmax=small)


def test_a_calibration_that_runs_against_the_response_gives_no_calcium(tmp_path):
    right = references(tmp_path, HALF_BOUND)
    swapped = dict(zip(right, reversed(right.values()), strict=True))
    for wrong in (swapped, {"calibration__dynamic_range": 0.1}):
        result = analyse(HALF_BOUND, **wrong)
        assert "calibration_mismatch" in result.flags
        assert result.scan["calcium_uM"].isna().all()


def test_a_bead_with_other_pixels_is_refused(tmp_path):
    y, x = np.indices((31, 31)) - 15
    bead = (100 + 3000 * np.exp(-(x**2 + y**2) / 2)).astype(np.uint16)[None]
    same, other = (
        save(tmp_path / f"{size}.tif", bead, pixel_size_um=size) for size in (0.16, 0.065)
    )
    assert analyse(ROW, optics__bead_image=same).bath_fwhm_um == pytest.approx(1.6, rel=0.03)
    with pytest.raises(PipetteError, match=r"its pixels are 0\.065"):
        analyse(ROW, optics__bead_image=other)
