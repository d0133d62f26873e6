"""Calcium, not light."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import ROW, analyse, save

from pipette_ca import PipetteError, analyze
from pipette_ca.simulate.camera import filled, record
from pipette_ca.simulate.scene import even_row

SMOOTH = replace(ROW, spots_um=(), spacing_um=None, smooth=((0, 0.9), (18, 0.1)), photons=500)
UNEVEN = {
    "fringes": {"fringes": (0.3, 1.6, 20)},
    "speckle": {"speckle": (0.25, 0.35)},
    "beads": {"beads": (0.3, 1.6)},
    "beads that jump": {"beads": (0.3, 1.6), "jump_px": (2.5, -1.5)},
}


def with_references(scene, fmax=None):
    fmax = filled(scene, 1, 20, 2) if fmax is None else fmax
    return analyze(record(scene, 0), fmin=filled(scene, 0, 20, 1), fmax=fmax)


@pytest.mark.parametrize("effect", UNEVEN)
def test_spots_that_the_rig_draws_are_no_pattern(effect):
    scene = replace(SMOOTH, **UNEVEN[effect])
    calibrated, bare = with_references(scene), analyse(scene)
    assert (calibrated.pattern, bare.pattern) == ("localized", "localized")
    assert "drawn_by_light" in bare.flags
    assert "fmax_patterned" not in calibrated.flags


@pytest.mark.parametrize("effect", UNEVEN)
def test_a_true_row_on_such_a_rig_is_found(effect):
    scene = replace(ROW, **UNEVEN[effect])
    assert with_references(scene).spacing_um == pytest.approx(2, rel=0.01)
    assert analyse(scene).spacing_um == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("scene", "spacing_um"), [(SMOOTH, 1.5), (ROW, 1.5), (ROW, 2)])
def test_spots_in_fmax_neither_make_a_row_nor_hide_one(scene, spacing_um):
    scene = replace(scene, photons=600, photons_at_um=5)
    strong = replace(scene, **even_row(2.3, spacing_um, 9), smooth=(), kappa=0.4, reach_um=1e3)
    result = with_references(scene, fmax=np.asarray(record(strong, 3))[22:32])
    assert "fmax_patterned" in result.flags
    assert result.pattern == scene.pattern
    assert (result.spacing_um or 0) == pytest.approx(scene.spacing_um or 0, rel=0.005)


def test_where_the_rest_is_too_faint_to_tell_it_says_so():
    shallow = replace(ROW, kappa=0.15, photons=400)
    assert "may_be_light" in analyse(replace(shallow, dynamic_range=300)).flags
    assert "may_be_light" not in analyse(replace(shallow, dynamic_range=4)).flags


def test_a_flat_field_takes_the_light_out(tmp_path):
    scene = replace(SMOOTH, fringes=(0.3, 1.6, 20))
    layer = replace(scene, photons=1e-6, background_photons=3000)
    flat = save(tmp_path / "flat.tif", filled(layer, 0, 20, 1))
    result = analyse(scene, camera__flat=flat, camera__dark=200)
    inside = result.scan.query("3 < position_um < 12")
    ripple = inside["fluorescence"] / np.polyval(
        np.polyfit(inside["position_um"], inside["fluorescence"], 3), inside["position_um"]
    )
    assert (result.pattern, ripple.std() < 0.02) == ("localized", True)
    with pytest.raises(PipetteError, match="needs the dark level"):
        analyse(scene, camera__flat=flat)


def test_levels_that_the_response_never_reaches_give_no_calcium():
    assert (
        "calibration_mismatch" in analyse(ROW, calibration__fmin=300, calibration__fmax=2000).flags
    )
