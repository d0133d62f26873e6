import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from skimage.measure import profile_line

from pipette_ca import PipetteError, kymograph

Y, X = np.indices((60, 70))
point = st.tuples(st.floats(5, 54), st.floats(5, 54))


@given(point, point, st.integers(1, 7))
def test_a_ramp_reads_true_distances_at_any_angle(start, end, width):
    step = np.subtract(end, start)
    assume(np.hypot(*step) > 1)
    ux, uy = step / np.hypot(*step)
    k = kymograph((X - start[0]) * ux + (Y - start[1]) * uy, [start, end], width)
    np.testing.assert_allclose(np.asarray(k)[0], k.position_px, atol=1e-6)
    assert 0 <= np.hypot(*step) - k.position_px[-1] + 1e-6 < 1


def test_distances_are_true_round_corners():
    k = kymograph(X + Y, [(2, 3), (12.5, 3), (12.5, 30.5)], width_px=1)
    np.testing.assert_allclose(np.asarray(k)[0], 5 + np.arange(39))


def test_agrees_with_profile_line():
    frames = np.random.default_rng(0).normal(size=(3, 60, 70))
    theirs = [profile_line(f, (10, 8), (40, 48), linewidth=5, order=1) for f in frames]
    np.testing.assert_allclose(kymograph(frames, [(8, 10), (48, 40)], 5), theirs, atol=1e-7)


def test_integer_frames_are_not_rounded():
    assert np.asarray(kymograph(Y.astype(np.uint8), [(0, 10.25), (9, 10.25)], 1))[0, 0] == 10.25


def test_what_lies_off_the_image_is_not_invented():
    k = np.asarray(kymograph(np.full((60, 70), 7.0), [(60, 0), (80, 0)], 5))[0]
    np.testing.assert_allclose(k[:10], 7)
    assert np.isnan(k[10:]).all()
    assert np.isnan(kymograph(X, [(-20, -20), (-5, -5)])).all()


@pytest.mark.parametrize(
    "points", [[(1, 1)], [(1, 1), (1, 1)], [(0, 0), (np.nan, 1)], [1, 2, 3, 4]]
)
def test_an_impossible_line_is_refused(points):
    with pytest.raises(PipetteError, match="line"):
        kymograph(X, points)
