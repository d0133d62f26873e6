import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipette_ca import PipetteError, fit_law
from pipette_ca.law.power_fit import Point
from pipette_ca.law.verdict import judge_law
from pipette_ca.results.text import to_json

CURRENTS = (6, 8, 12, 16, 20)


def theory(current):
    return 4 / np.sqrt(current - 4)


def points(law, seed=0, scatter=0.01, currents=CURRENTS, pipettes=3):
    rng = np.random.default_rng(seed)
    return [
        Point(f"p{p}", current, 1.3**p * law(abs(current)) * np.exp(rng.normal(0, scatter)), 0.002)
        for p in range(pipettes)
        for current in currents
    ]


def test_exact_theory_gives_back_its_numbers_and_a_misleading_plain_slope():
    law = judge_law(points(theory, scatter=0))
    assert law.verdict == "consistent"
    assert law.threshold_law.exponent.value == pytest.approx(-0.5, abs=0.002)
    assert law.threshold_law.critical_current_nA.value == pytest.approx(4, abs=0.02)
    assert law.threshold_law.scales_um["p1"] == pytest.approx(5.2, rel=0.01)
    slope = np.polyfit(np.log(CURRENTS), np.log(theory(np.array(CURRENTS))), 1)[0]
    assert law.power_law.exponent.value == pytest.approx(slope, abs=0.005)


def test_the_intervals_and_the_band_hold_the_truth_95_times_in_100():
    fits = [judge_law(points(theory, seed)).threshold_law for seed in range(200)]
    assert 0.92 <= np.mean([fit.exponent.holds(-0.5) for fit in fits]) <= 0.985
    assert 0.92 <= np.mean([fit.critical_current_nA.holds(4) for fit in fits]) <= 0.985
    current, _, low, high = np.array([fit.curve[50] for fit in fits]).T
    assert 0.92 <= np.mean((low < 1.3 * theory(current)) & (1.3 * theory(current) < high)) <= 0.99


@pytest.mark.parametrize("law", [lambda current: 2.0, lambda current: 20 / current])
def test_other_laws_are_rejected(law):
    assert {judge_law(points(law, seed)).verdict for seed in range(20)} == {"rejected"}


@pytest.mark.parametrize(
    "few",
    [
        [],
        points(theory, currents=(6, 20)),
        points(theory, currents=(6, 6, 6, 20, 20, 20)),
        points(theory, currents=(6, 12, 20), pipettes=1),
        [Point(f"p{current}", current, theory(current), 0.002) for current in CURRENTS],
        points(theory, scatter=0.15, currents=(10, 12, 14, 16), pipettes=1),
    ],
)
def test_too_little_data_decides_nothing(few):
    assert judge_law(few).verdict == "undecided"


def test_mixed_signs_count_by_magnitude_and_are_mentioned():
    law = judge_law(points(theory, currents=(6, -8, 12, -16, 20)))
    assert law.threshold_law.exponent == judge_law(points(theory)).threshold_law.exponent
    assert "mixed signs" in law.notes[0]


@given(
    st.lists(
        st.builds(
            Point,
            st.sampled_from("ab"),
            st.sampled_from([0, 0.5, 2, -2, 7, 7.01, 300]),
            st.floats(0.1, 10),
            st.floats(0, 1),
        ),
        max_size=12,
    )
)
def test_any_points_give_a_verdict_in_valid_json(some):
    law = json.loads(to_json(judge_law(some, some).to_json()))
    assert law["verdict"] in ("consistent", "rejected", "undecided")
    if (interval := law["threshold_law"]["exponent_ci95"]) is not None:
        assert interval[0] <= law["threshold_law"]["exponent"] <= interval[1]


def test_copies_of_a_recording_are_no_repeats():
    law = judge_law(points(theory, currents=(6, 12, 20), pipettes=1) * 2)
    assert (law.verdict, len(law.points)) == ("undecided", 3)


def test_ones_own_table_needs_only_currents_and_spacings():
    table = pd.DataFrame(points(theory, pipettes=1)).rename(columns={"length_um": "spacing_um"})
    bare = table[["current_nA", "spacing_um"]]
    law = fit_law(bare)
    assert law.verdict == "consistent"
    assert json.loads(json.dumps(law.to_json()))["n_recordings"] == 5
    for same in (bare.to_dict("list"), bare.to_dict("records"), bare.astype(str)):
        assert fit_law(same).reason == law.reason


def test_failed_excluded_and_empty_rows_stay_out():
    table = pd.DataFrame(points(theory)).rename(columns={"length_um": "spacing_um"})
    others = [
        {"current_nA": 9, "spacing_um": 9, "status": "failed"},
        {"current_nA": 9, "spacing_um": 9, "excluded": "tip broke", "recording": "a.tif"},
        {"current_nA": 2},
        {"spacing_um": 9},
    ]
    law = fit_law(pd.concat([table, pd.DataFrame(others)]))
    assert (law.reason, law.excluded) == (fit_law(table).reason, {"a.tif": "tip broke"})


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"current": [5], "spacing_um": [2]}, "no column current_nA, only: current"),
        ({"current_nA": ["5 nA"], "spacing_um": [2]}, "row 0: current_nA is '5 nA'"),
        ({"current_nA": [5], "spacing_um": [-2]}, "a positive number"),
        ("recordings.csv", "not a path"),
    ],
)
def test_a_faulty_table_is_named(table, complaint):
    with pytest.raises(PipetteError, match=complaint):
        fit_law(table)
