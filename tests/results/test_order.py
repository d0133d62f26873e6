import os

import builders as build
import pytest

from pipette_ca import analyze_folder

LINE = [(0, 5), (11, 5)]


def orders(folder):
    return (
        analyze_folder(folder, jobs=1, pixel_size_um=0.2, line=LINE)
        .recordings["order"]
        .fillna(0)
        .tolist()
    )


def test_the_stamps_in_the_files_outrank_the_file_systems(tmp_path):
    for name, minute in (("a.tif", 30), ("b.tif", 10), ("c.tif", 20)):
        build.tiff(tmp_path / name, datetime=f"2024:05:06 10:{minute}:00")
    assert orders(tmp_path) == [3, 1, 2]
    (tmp_path / "experiment.csv").write_text("file,order\na.tif,1\nb.tif,2\nc.tif,3\n")
    assert orders(tmp_path) == [1, 2, 3]


@pytest.mark.parametrize(("apart_s", "expected"), [(60, [2, 3, 1]), (0.01, [0, 0, 0])])
def test_the_file_systems_times_count_unless_they_are_those_of_a_copy(tmp_path, apart_s, expected):
    for rank, name in enumerate(("c.tif", "a.tif", "b.tif")):
        os.utime(build.tiff(tmp_path / name), (1.7e9 + rank * apart_s,) * 2)
    assert orders(tmp_path) == expected
