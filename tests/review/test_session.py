"""Correcting a recording, without a viewer."""

import numpy as np
from scenes import ROW, save

from pipette_ca import analyze
from pipette_ca.review import Request, Session, open_planes, origins


def test_what_is_saved_is_what_the_command_then_uses(tmp_path):
    path = save(tmp_path / "p1" / "step_6nA.tif")
    (opened,) = open_planes(origins(tmp_path)["p1/step_6nA.tif"])
    session = Session(opened.name, opened.stack, opened.origin)
    line = np.array(ROW.line_px(9.3), np.float32).astype(float)
    session.edit({"scan.line_px": line.tolist(), "scan.width_px": 7, "scan.window_s": (2, 3)})
    analysis = session.analyse(Request(session.settings))
    np.testing.assert_allclose(
        analysis.spots_px(), [ROW.line_px(x)[1] for x in ROW.spots_um[:4]], atol=0.2
    )
    session.save(line, 7, analysis.settings)
    assert analyze(path).row() == analysis.result.row()
