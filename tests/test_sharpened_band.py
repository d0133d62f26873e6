from dataclasses import replace

import numpy as np
import pytest
from scenes import ROW, analyse

from pipette_ca import kymograph
from pipette_ca.imaging import patch
from pipette_ca.imaging.psf import model_psf
from pipette_ca.scan.line import Line
from pipette_ca.scan.observe import patch_around
from pipette_ca.scan.sharpen import Sharpener
from pipette_ca.settings import Optics
from pipette_ca.simulate.camera import record


@pytest.mark.parametrize("psf", ["gaussian", "airy"])
def test_cropping_to_the_band_changes_nothing(psf):
    scene = replace(ROW, shape=(5, 150, 260), tip_px=(30, 40), angle_deg=15, on_s=None)
    stack, blur = record(scene, 0), model_psf(Optics(psf=psf), 0.16)
    line = Line.through(scene.line_px(32))
    corners = Line.through([(0, 0), (259, 149)])
    whole = patch_around(stack, corners, 6, stack.mean(), 1 / 0.16, blur, 0.0, None)
    sharpen = Sharpener(blur, 20, 15.0)
    expected = kymograph(sharpen(np.concatenate(list(whole.chunks()))), line.points, 6)
    cropped = sharpen.kymograph(whole, line, expected.position_px, 6)
    np.testing.assert_allclose(cropped, expected, atol=1e-3 * np.max(expected))


def test_streaming_a_long_recording_changes_nothing(monkeypatch):
    scene = replace(ROW, cosmic_rays=30, hot_pixels=5, drift_px_s=(0.5, 0.2))
    kept = analyse(scene)
    monkeypatch.setattr(patch, "_KEPT_PIXELS", 0)
    monkeypatch.setattr(patch, "_CHUNK_PIXELS", 30_000)
    streamed = analyse(scene)
    assert streamed.flags == kept.flags
    assert streamed.spacing_um == pytest.approx(kept.spacing_um, rel=1e-5)
    np.testing.assert_allclose(streamed.pictures.kymograph, kept.pictures.kymograph, atol=0.2)
