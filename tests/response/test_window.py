import numpy as np
import pytest

from pipette_ca.response.switch import pulse_shape
from pipette_ca.response.timing import Timing, fit_pulse
from pipette_ca.response.window import stationary_window

TIMES = np.arange(80) / 10


def test_a_pulse_is_timed_between_frames():
    trace = np.random.default_rng(0).normal(50 * pulse_shape(TIMES, 1.23, 0.3, 6.17, 0.4), 0.3)
    pulse = fit_pulse(trace, TIMES, range(15, 64))
    assert (pulse.on_s, pulse.off_s) == pytest.approx((1.23, 6.17), abs=0.02)


@pytest.mark.parametrize(("moves_until_s", "flags"), [(3, set()), (8, {"not_stationary"})])
def test_the_window_starts_when_the_pattern_stops_moving(moves_until_s, flags):
    course = 50 * np.cos(np.arange(60) / 2 + np.minimum(TIMES, moves_until_s)[:, None])
    timing = Timing(0, None, range(80), range(0), TIMES, range(80), range(80), range(80))
    window = stationary_window(np.random.default_rng(0).normal(course, 1), timing, None, "")
    assert window.flags == flags
    assert window.start_s == pytest.approx(min(moves_until_s, 5.4), abs=0.3)
