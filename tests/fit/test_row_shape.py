import numpy as np
import pytest

from pipette_ca.fit.row_shape import RowShape
from pipette_ca.fit.search import Row
from pipette_ca.theory import periodic_occupancy

X_UM = np.arange(0, 18, 0.16)


@pytest.mark.parametrize("seed", range(20))
def test_the_slopes_are_those_of_finite_differences(seed):
    rng = np.random.default_rng(seed)
    row = Row(rng.uniform(2, 4), rng.uniform(0.8, 2.5), int(rng.integers(3, 7)))
    values = rng.normal(
        [0, 0, 0.7, -2.3, -2, 0.5, 0.5, 0, 0], [0.1, 0.2, 2, 1, 0.7, 0.2, 0.2, 2, 0.5]
    )
    heights = rng.uniform(0.5, 2, row.count)

    def curve(at):
        return RowShape(X_UM, 0.2, row, at).spots @ heights

    expected = np.transpose(
        [(curve(values + d) - curve(values - d)) / 2e-6 for d in 1e-6 * np.eye(9)]
    )
    slopes = RowShape(X_UM, 0.2, row, values).slopes(heights)
    np.testing.assert_allclose(slopes, expected, atol=1e-6 * np.abs(expected).max())


def test_within_a_level_row_the_shape_is_the_blurred_occupancy():
    shape = RowShape(X_UM, 0.2, Row(1, 2, 9), np.array([0, 0, 1, -9, -2, 0.5, 0.5, 0, 0]))
    theta, inside = periodic_occupancy(np.r_[X_UM, 1], 2, 1, np.e, 0.2), slice(15, -15)
    np.testing.assert_allclose(
        shape.spots.sum(axis=1)[inside], theta[:-1][inside] / theta[-1], 1e-5
    )
