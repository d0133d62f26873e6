from dataclasses import replace

import numpy as np
from scenes import ROW, analyse


def test_kinetics_follow_the_simulated_clock():
    scene = replace(ROW, swing=0, photons=1500, front_um_s=25, rise_s=0.2, fall_s=0.3)
    kinetics = analyse(scene).kinetics
    delay = np.r_[0, scene.spots_um] / 25
    assert list(kinetics["spot"]) == [0, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(kinetics["appears_s"], 0.8 + delay + 0.2 * np.log(2), atol=0.03)
    np.testing.assert_allclose(kinetics["settle_time_s"], delay + 0.2 * np.log(10), atol=0.15)
    np.testing.assert_allclose(kinetics["fade_time_s"], 0.3, atol=0.03)
