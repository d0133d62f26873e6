"""A small seeded slice of benchmarks/accuracy.py, and the ways to fool oneself."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import ROW, analyse, spaced

from pipette_ca.fit import eq8b
from pipette_ca.flags import FLAGS
from pipette_ca.simulate.bound import spacing_bound
from pipette_ca.simulate.camera import record
from pipette_ca.simulate.variety import CONTROLS, TROUBLES, random_scene

FLAG_OF = {"unsettled": "not_stationary"}
DEBRIS = replace(
    ROW,
    spots_um=(),
    spacing_um=None,
    smooth=((0, 0.8), (14, 0)),
    debris_um=(3, 5, 7, 9, 11),
)


def test_ordinary_recordings():
    scenes = [random_scene("ordinary", seed) for seed in range(7000, 7030)]
    results = [analyse(scene, seed) for seed, scene in enumerate(scenes)]
    errors, covered = [], []
    for scene, result in zip(scenes, results, strict=True):
        assert (result.pattern, result.n_spots) == ("periodic", len(scene.spots_um))
        assert (result.tip_x_px, result.tip_y_px) == pytest.approx(scene.tip_px, abs=0.5)
        assert result.bath_fwhm_um == pytest.approx(scene.bath_fwhm_um, rel=0.05)
        assert set(result.flags) <= {
            "simulated",
            "uncalibrated",
            "no_current",
            "poor_fit",
            "dim",
            "shallow",
        }
        errors.append(abs(result.spacing_um / scene.spacing_um - 1))
        covered.append(result.spacing_lo_um < scene.spacing_um < result.spacing_hi_um)
    assert np.median(errors) < 0.0015
    assert max(errors) < 0.01
    assert sum(covered) >= 26
    assert np.median([r.spacing_hi_um / r.spacing_um - 1 for r in results]) < 0.006


@pytest.mark.parametrize("kind", TROUBLES)
def test_a_trouble_is_overcome_and_flagged(kind):
    scene = random_scene(kind, 7100)
    result = analyse(scene)
    assert result.spacing_um == pytest.approx(scene.spacing_um, rel=0.02)
    middle = (result.stationary_start_s + result.stationary_stop_s) / 2
    assert (result.tip_x_px, result.tip_y_px) == pytest.approx(scene.tip_at(middle), abs=1)
    assert result.current_on_s == pytest.approx(scene.on_s, abs=0.15)
    assert result.current_off_s == pytest.approx(scene.off_s, abs=0.15)
    assert FLAGS[FLAG_OF.get(kind, kind)] in result.notes


@pytest.mark.parametrize("kind", CONTROLS)
def test_controls_are_named_rightly(kind):
    for seed in range(7200, 7203):
        scene = random_scene(kind, seed)
        result = analyse(scene, seed)
        assert (result.pattern, result.spacing_um) == (scene.pattern, None)
        if kind == "irregular":
            assert result.p_even < 1e-3
            np.testing.assert_allclose(result.spots["position_um"], scene.spots_um, atol=0.1)
        elif kind != "nothing":
            assert result.p_periodic > 0.001


@pytest.mark.parametrize(
    "change", [{}, {"bleaching_per_s": 0.2}, {"drift_px_s": (0.8, 0.3)}, {"on_s": None}]
)
def test_evenly_spaced_debris_is_never_a_pattern(change):
    result = analyse(replace(DEBRIS, **change))
    assert result.pattern == "localized"
    assert "debris" in result.flags


def test_frames_before_the_shutter_opens_are_not_rest():
    movie = np.asarray(record(DEBRIS, 0)).copy()
    movie[:3] = np.random.default_rng(0).normal(200, 3, movie[:3].shape)
    result = analyse(movie)
    assert (result.pattern, result.n_spots) == ("localized", 0)
    assert "dark_frames" in result.flags
    assert result.current_on_s == pytest.approx(0.8, abs=0.05)


def test_a_resting_pipette_with_debris_shows_no_response():
    resting = replace(DEBRIS, smooth=(), bath_brightness=0)
    assert analyse(resting).pattern == "none"


@pytest.mark.parametrize(
    "change",
    [
        {"spot_shape": "gaussian", "spot_fwhm_um": 0.2, "photons": 30},
        {"spot_shape": "gaussian", "spot_fwhm_um": 0.3, "photons": 3000},
        {"spot_heights": (1, 0.5, 1, 0.5, 1)},
    ],
)
def test_neither_half_nor_double_the_period_is_reported(change):
    assert analyse(replace(ROW, **change)).spacing_um == pytest.approx(2, rel=0.01)


def test_a_long_row_may_miss_a_spot():
    result = analyse(replace(spaced(1.3, 9), spot_heights=(1, 1, 1, 1, 0, 1, 1, 1, 1), kappa=10))
    assert result.spacing_um == pytest.approx(1.3, rel=0.01)
    assert (result.n_spots, "missing_spots" in result.flags) == (8, True)


def test_spots_that_stray_widen_the_interval():
    even = replace(ROW, spot_shape="gaussian")
    strayed = replace(even, spots_um=tuple(np.add(even.spots_um, [0.05, -0.06, 0, 0.06, -0.04])))
    tight, wide = analyse(even), analyse(strayed)
    assert wide.spacing_hi_um - wide.spacing_lo_um > 4 * (tight.spacing_hi_um - tight.spacing_lo_um)
    assert wide.p_even < 1e-3 < tight.p_even
    assert wide.chi2_free_spots < 2 < wide.chi2_eq8b


@pytest.mark.parametrize("frames", [slice(25, 26), slice(20, 32)])
def test_a_picture_without_rest_is_analysed_as_stationary(frames):
    result = analyse(np.asarray(record(ROW, 0))[frames])
    assert result.spacing_um == pytest.approx(2, rel=0.01)
    assert ("no_rest" in result.flags, result.current_on_s) == (True, None)


@pytest.mark.parametrize("start_um", [0, -2])
def test_positions_count_from_the_start_of_a_given_line(start_um):
    result = analyse(ROW, scan__line_px=[ROW.line_px(start_um)[1], ROW.line_px(15)[1]])
    expected = np.subtract(ROW.spots_um, start_um)
    np.testing.assert_allclose(result.spots["position_um"], expected, atol=0.03)
    assert result.bath_fwhm_um == pytest.approx(ROW.bath_fwhm_um, rel=0.03)


def test_a_dye_that_dims_is_recognised_when_the_current_stays_on():
    result = analyse(replace(ROW, dynamic_range=0.15, bath_brightness=0.3, off_s=None))
    assert {"dye_dims", "never_off"} <= set(result.flags)
    assert result.spacing_um == pytest.approx(2, rel=0.01)


def test_the_fit_describes_eq_8b_and_gives_its_influx():
    result = analyse(ROW)
    assert result.chi2_eq8b < 2 < 20 < result.chi2_monotone
    assert result.influx == pytest.approx(1 + (2 * np.pi * 0.3162 / 2) ** 2, rel=0.01)
    assert result.influx_lo < result.influx < result.influx_hi
    inside = result.scan.query("2 < position_um < 11")
    assert np.std((inside["fluorescence"] - inside["fit"]) / inside["error"]) < 1.5


def test_kinetics_follow_the_simulated_clock():
    scene = replace(ROW, swing=0, photons=1500, front_um_s=25, rise_s=0.2, fall_s=0.3)
    kinetics = analyse(scene).kinetics
    delay = np.r_[0, scene.spots_um] / 25
    assert list(kinetics["spot"]) == [0, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(kinetics["appears_s"], 0.8 + delay + 0.2 * np.log(2), atol=0.03)
    np.testing.assert_allclose(kinetics["settle_time_s"], delay + 0.2 * np.log(10), atol=0.15)
    np.testing.assert_allclose(kinetics["fade_time_s"], 0.3, atol=0.03)


@pytest.mark.parametrize(
    ("attribute", "flag"), [("success", "fit_failed"), ("errorbars", "no_covariance")]
)
def test_a_fit_that_goes_wrong_gives_no_spacing_and_says_why(monkeypatch, attribute, flag):
    minimize = eq8b.lmfit.minimize

    def spoilt(*arguments, **keywords):
        outcome = minimize(*arguments, **keywords)
        setattr(outcome, attribute, False)
        return outcome

    monkeypatch.setattr(eq8b.lmfit, "minimize", spoilt)
    result = analyse(ROW)
    assert (result.spacing_um, flag in result.flags) == (None, True)


def test_the_same_input_gives_the_same_numbers():
    first, second = analyse(ROW), analyse(ROW)
    assert first.row() == second.row()
    assert first.scan.equals(second.scan)


def test_the_bound_falls_as_the_root_of_the_photons():
    pure = replace(ROW, background_photons=1e-3, read_noise_counts=0, counts_per_photon=100)
    assert spacing_bound(pure) / spacing_bound(replace(pure, photons=800)) == pytest.approx(
        2, rel=0.01
    )


def test_a_spot_between_even_ones_makes_a_short_row_irregular():
    places = (2, 4, 6, 8, 10, 11.05, 12.1)
    result = analyse(replace(ROW, spots_um=places, spacing_um=None, spot_shape="gaussian"))
    assert (result.pattern, result.n_spots) == ("irregular", 7)


def test_a_shallow_row_with_sharp_ends_is_not_pulled_by_them():
    scene = random_scene("shallow", 7300, spacing_um=3.3, row_end=0.04, reach_um=6)
    assert analyse(scene).spacing_um == pytest.approx(3.3, rel=0.015)


@pytest.mark.parametrize(("spacing_um", "resolved"), [(0.85, False), (1.05, False), (2.6, True)])
def test_a_row_too_fine_for_the_pixels_gives_no_aliased_spacing(spacing_um, resolved):
    scene = replace(spaced(spacing_um, round(12 / spacing_um)), photons=400)
    binned = np.asarray(record(scene, 0)).reshape(40, 12, 4, 30, 4).sum(axis=(2, 4))
    result = analyse(binned, camera__pixel_size_um=0.64)
    assert result.spacing_um == (pytest.approx(spacing_um, rel=0.02) if resolved else None)


@pytest.mark.parametrize("stepped", [False, True])
def test_two_responses_in_one_recording_are_flagged(stepped):
    first, second = (np.asarray(record(scene, 0)) for scene in (ROW, spaced(1.2, 8)))
    movie = np.concatenate([first[:32], second[20:32], second[20:]] if stepped else [first, second])
    result = analyse(movie)
    assert "several_responses" in result.flags
    assert result.spacing_um == pytest.approx(1.2 if stepped else 2, rel=0.01)
    chosen = analyse(movie, scan__window_s=(2, 3) if stepped else (6, 7))
    assert chosen.spacing_um == pytest.approx(2 if stepped else 1.2, rel=0.01)


def test_a_line_drawn_backwards_is_flagged():
    result = analyse(ROW, scan__line_px=ROW.line_px(15)[::-1])
    assert (result.n_spots, "line_reversed" in result.flags) == (5, True)


def test_a_line_beside_the_pipette_shows_no_response():
    result = analyse(replace(ROW, photons=500), scan__line_px=[(10, 45), (100, 46)])
    assert (result.pattern, "dye_dims" in result.flags) == ("none", False)


def test_the_interval_holds_for_a_bright_row_of_few_pixels():
    scene = replace(spaced(0.83, 13), shape=(40, 36, 80), pixel_size_um=0.254, photons=900)
    results = [analyse(replace(scene, angle_deg=angle), angle) for angle in range(1, 13)]
    assert sum(r.spacing_lo_um < 0.83 < r.spacing_hi_um for r in results) >= 10
