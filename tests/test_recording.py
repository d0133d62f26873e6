import numpy as np
import pytest
from scenes import ROW, analyse, save

from pipette_ca import PipetteError


def test_an_incomplete_or_mismatched_calibration_is_named(tmp_path):
    with pytest.raises(PipetteError, match="fmin alone"):
        analyse(ROW, calibration__fmin=3)
    small = save(tmp_path / "fmax.tif", np.ones((2, 9, 9), np.uint16))
    with pytest.raises(PipetteError, match=r"fmax\.tif: its frames are 9 x 9"):
        analyse(ROW, calibration__fmax=small)


def test_a_bead_with_other_pixels_is_refused(tmp_path):
    y, x = np.indices((31, 31)) - 15
    bead = (100 + 3000 * np.exp(-(x**2 + y**2) / 2)).astype(np.uint16)[None]
    same, other = (
        save(tmp_path / f"{size}.tif", bead, pixel_size_um=size) for size in (0.16, 0.065)
    )
    assert analyse(ROW, optics__bead_image=same).bath_fwhm_um == pytest.approx(1.6, rel=0.03)
    with pytest.raises(PipetteError, match=r"its pixels are 0\.065"):
        analyse(ROW, optics__bead_image=other)
