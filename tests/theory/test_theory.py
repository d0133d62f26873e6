"""Each closed form is put into its equation, or set against a numerical solution."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import find_peaks
from scipy.special import erfc

from pipette_ca import PipetteError, theory

X = np.linspace(0.05, 8, 200)


def second_derivative(f, x=X, h=2e-3):
    return (16 * (f(x - h) + f(x + h)) - f(x - 2 * h) - f(x + 2 * h) - 30 * f(x)) / (12 * h**2)


@given(
    st.floats(0.02, 5),
    st.floats(0.1, 2),
    st.sampled_from([0, 0.002, 0.57]),
    st.sampled_from(["decaying", "periodic"]),
    st.sampled_from([1, -1]),
    st.sampled_from([None, 1.0]),
)
def test_steady_states_solve_eq_3(influx, mobility, gamma, branch, sign, phase):
    def calcium(x):
        return theory.steady_state(x, influx, mobility, gamma, branch, sign=sign, phase=phase)

    try:
        c = calcium(X)
    except PipetteError:
        assume(False)
    b, calm = theory.bound_buffer(c, influx, mobility), np.abs(c) < 30
    binding = (c * (1 - b) - gamma * b)[calm]
    np.testing.assert_allclose(second_derivative(calcium)[calm], binding, rtol=1e-4, atol=1e-6)
    bound = second_derivative(lambda x: theory.bound_buffer(calcium(x), influx, mobility))
    np.testing.assert_allclose(mobility * bound[calm], -binding, rtol=1e-4, atol=1e-6)
    if phase is None:
        assert calcium(0) == pytest.approx(influx)
        assert sign * (calcium(1e-6) - influx) <= 1e-9


@pytest.mark.parametrize("mobility", [1, 0.3])
@pytest.mark.parametrize("branch", ["decaying", "periodic"])
def test_the_limit_where_influx_equals_mobility(branch, mobility):
    def calcium(x, influx=mobility):
        return theory.steady_state(x, influx, mobility, branch=branch)

    np.testing.assert_allclose(second_derivative(calcium), calcium(X) ** 2 / mobility, rtol=1e-5)
    for side in (1 - 1e-12, 1 + 1e-12):
        np.testing.assert_allclose(calcium(X, mobility * side), calcium(X), rtol=1e-6)


def test_where_no_real_phase_exists_it_says_so():
    assert theory.steady_state(0, 3, branch="periodic") == pytest.approx(3)
    with pytest.raises(PipetteError, match="No real phase"):
        theory.steady_state(X, 3.01, branch="periodic")


def test_the_radial_form_solves_the_radial_equation_at_small_influx():
    def c(r):
        return theory.steady_state(r, 1e-5, radial=True)

    r = X[20:]
    laplacian = second_derivative(c, r) + (c(r + 1e-5) - c(r - 1e-5)) / 1e-5 / r
    np.testing.assert_allclose(laplacian, c(r) * (1 - theory.bound_buffer(c(r), 1e-5)), rtol=1e-4)


@pytest.mark.parametrize(("influx", "mobility"), [(2, 1), (1.3, 0.5)])
def test_spacing_and_occupancy_are_those_of_the_periodic_profile(influx, mobility):
    x, kd = np.linspace(0, 60, 60001), 17 / 30
    calcium = theory.steady_state(x, influx, mobility, branch="periodic")
    maxima = x[find_peaks(theory.occupancy(calcium, kd))[0]]
    spacing = theory.spacing_um(influx, 1, mobility)
    np.testing.assert_allclose(np.diff(maxima), spacing, atol=2e-3)
    assert theory.influx_from_spacing(np.diff(maxima).mean(), 1, mobility) == pytest.approx(
        influx, rel=1e-3
    )
    kappa, inner = theory.theoretical_kappa(influx, kd, mobility), slice(10000, -10000)
    for fwhm in (0, 0.5, 3):
        summed = theory.periodic_occupancy(x, spacing, maxima[0], kappa, fwhm / 2.35482)
        convolved = theory.blurred_occupancy(x[::5], calcium[::5], kd, fwhm)
        np.testing.assert_allclose(summed[inner][::5], convolved[2000:-2000], atol=1e-4)


def test_the_linear_approximation_and_its_corrections():
    influx, d = 0.3, 0.8
    np.testing.assert_allclose(
        theory.linear_exponential(X, 1e-5), theory.steady_state(X, 1e-5), rtol=1e-4
    )
    c0, b0 = influx * np.exp(-X), influx / d * (1 - np.exp(-X))
    corrected = second_derivative(lambda x: theory.corrected_exponential(x, influx, d))
    np.testing.assert_allclose(corrected, c0 * (1 - b0), rtol=1e-5)
    bessel = second_derivative(lambda x: theory.bessel_correction(x, influx, d))
    np.testing.assert_allclose(
        bessel, theory.bessel_correction(X, influx, d) * (1 - b0 + c0 / d), rtol=1e-5
    )


@pytest.mark.parametrize(("influx", "gamma"), [(2, 0.57), (0.5, 0.002)])
def test_the_rapid_buffer_solves_eq_e1(influx, gamma):
    x = X * gamma**0.5 * 4
    c = theory.rapid_buffer(x, influx, gamma)
    curvature = second_derivative(
        lambda x: theory.rapid_buffer(x, influx, gamma), x, 0.02 * gamma**0.5
    )
    np.testing.assert_allclose(curvature, c / (gamma + c), rtol=1e-3, atol=1e-5)
    assert theory.rapid_buffer([0, 99], influx, gamma) == pytest.approx([influx, 0], abs=1e-9)


@pytest.mark.parametrize(("influx", "gammas"), [(0.1, (0, 0)), (0.8, (0.002, 0.1)), (3, (0.5, 0))])
def test_two_buffers_solve_their_equations(influx, gammas):
    def solved(x):
        return np.array(theory.two_buffers(np.r_[x, 9], influx, (1, 0.7), (1, 0.1), gammas))[:, :-1]

    (c, fast, slow), curvature = solved(X), second_derivative(solved, h=0.02)
    binding = c * (1 - fast) - gammas[0] * fast, c * (0.7 - slow) - gammas[1] * slow
    expected = [sum(binding), -binding[0], -binding[1] / 0.1]
    np.testing.assert_allclose(curvature, expected, rtol=2e-3, atol=2e-4)
    assert solved([0])[:, 0] == pytest.approx([influx, 0, 0], abs=1e-7)


def test_two_equal_buffers_are_one():
    both = theory.two_buffers(X, 0.4, (0.3, 0.7), (0.5, 0.5), (0.1, 0.1))[0]
    np.testing.assert_allclose(both, theory.steady_state(X, 0.4, 0.5, 0.1), atol=1e-7)


def test_the_immobile_buffers_time_course():
    def at(t, x=X):
        return np.array(theory.immobile_buffer(x, t, 0.1))

    (c, free), rate = at(3), (at(3 + 1e-5) - at(3 - 1e-5)) / 2e-5
    np.testing.assert_allclose(rate[0], second_derivative(lambda x: at(3, x)[0]), atol=1e-8)
    np.testing.assert_allclose(rate[1], -c * free, atol=1e-8)
    full = theory.time_course(3, 500, mobility=0, length=15, cells=150, tolerance=1e-6)
    np.testing.assert_allclose(theory.immobile_buffer(full.x, 3, 500)[0], full.calcium[0], atol=1.5)


@pytest.mark.parametrize(
    ("influx", "mobility", "gamma"), [(0.5, 1, 0), (2, 1, 0), (5, 1, 0), (2, 0.3, 0), (2, 1, 0.57)]
)
def test_eq_3_from_rest_settles_on_the_decaying_form(influx, mobility, gamma):
    course = theory.time_course([1, 10, 100, 20000], influx, mobility, gamma, length=20, cells=2000)
    decaying = theory.steady_state(course.x, influx, mobility, gamma)
    np.testing.assert_allclose(course.calcium[-1], decaying, atol=1e-4 * influx)
    assert np.diff(course.calcium, axis=1).max() < 1e-7


@pytest.mark.parametrize("method", ["BDF", "Radau"])
def test_the_solver_is_of_second_order_and_loses_no_calcium(method):
    courses = [
        theory.time_course([0.5, 2], 2, 0.3, 0.1, length=8, cells=n, method=method)
        for n in (60, 180, 540)
    ]
    coarse, medium, fine = (
        c.calcium[-1, k // 2 :: k] for c, k in zip(courses, (1, 3, 9), strict=True)
    )
    order = np.log(np.abs(coarse - medium).max() / np.abs(medium - fine).max()) / np.log(3)
    assert order == pytest.approx(2, abs=0.1)
    for course in courses:
        held = (course.calcium + course.bound).mean(axis=1) * 8
        np.testing.assert_allclose(held, course.entered, rtol=1e-7)


def test_with_equal_mobilities_the_total_calcium_simply_diffuses():
    course = theory.time_course(4, 2, gamma=0.2)
    np.testing.assert_allclose(
        (course.calcium + course.bound)[0], 2 * erfc(course.x / 4), atol=2e-4
    )


@pytest.mark.parametrize("influx", [0.5, 2])
def test_eq_a1_settles_on_the_decaying_form_too(influx):
    z, s = theory.scaled_time_course(200, influx)
    scale = abs(1 - influx)
    np.testing.assert_allclose(scale * s[0], theory.steady_state(z / scale**0.5, influx), atol=1e-3)


def test_the_presets_have_the_papers_scales():
    assert theory.PIPETTE.space_constant_um == pytest.approx(0.316, abs=5e-4)
    assert theory.CYTOPLASM.space_constant_um == pytest.approx(0.1)
    assert (theory.CYTOPLASM.time_constant_s, theory.CYTOPLASM.gamma) == pytest.approx(
        (50e-6, 0.002)
    )
    assert theory.CYTOPLASM.spacing_um(400) == pytest.approx(0.6, abs=0.03)


def test_a_profile_in_physical_units_solves_eq_1():
    def calcium(x_um):
        return theory.PIPETTE.calcium_uM(x_um, 20)

    free, bound = calcium(X / 4), 20 - calcium(X / 4)
    binding_uM_s = 100 * (free * (30 - bound) - 17 * bound)
    np.testing.assert_allclose(300 * second_derivative(calcium, X / 4), binding_uM_s, rtol=1e-4)


def test_the_theory_command_writes_each_figure_with_its_curves(tmp_path, command):
    assert command("theory", "-o", tmp_path)[0] == 0
    for name in ("figure1", "figure2", "figureSC", "figureSF", "figureSG", "eq8b_against_eq3"):
        assert {path.suffix for path in tmp_path.glob(f"{name}.*")} == {
            ".png",
            ".pdf",
            ".svg",
            ".csv",
        }
    curves = pd.read_csv(tmp_path / "eq8b_against_eq3.csv").groupby(["panel", "curve"])["value"]
    late, closed = (
        curves.get_group(("A = 2, d = 1", c)) for c in ("Eq. 3, t = 5000", "Decaying form")
    )
    np.testing.assert_allclose(late, closed, atol=2e-3)
