import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipette_ca import PipetteError, to_calcium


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
