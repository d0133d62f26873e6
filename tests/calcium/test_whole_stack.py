import pytest
from scenes import ROW, save

from pipette_ca import PipetteError
from pipette_ca.review import Origin, Request, Session, open_planes
from pipette_ca.simulate.camera import filled


@pytest.mark.parametrize(
    "calibration",
    ['fmin = "top.tif"\nfmax = "low.tif"', "dynamic_range = 0.1", "fmin = 90\nfmax = 3"],
)
def test_swapped_levels_give_no_stack_in_the_command_or_the_viewer(tmp_path, command, calibration):
    path = save(tmp_path / "a.tif")
    save(tmp_path / "low.tif", filled(ROW, 0, 9, 1))
    save(tmp_path / "top.tif", filled(ROW, 1, 9, 2))
    (tmp_path / "protocol.toml").write_text(f"[calibration]\n{calibration}")
    code, _, errors = command("calcium", path, "-o", tmp_path / "ca.tif")
    assert (code, "seem swapped" in errors, (tmp_path / "ca.tif").exists()) == (2, True, False)
    (opened,) = open_planes(Origin.alone(path))
    session = Session(opened.name, opened.stack, opened.origin)
    with pytest.raises(PipetteError, match="seem swapped"):
        session.analyse(Request(session.settings)).in_calcium()
