import csv
import re
import shutil
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from playwright.sync_api import sync_playwright
from scenes import ROW, analyse, save, spaced
from support import missing

from pipette_ca import Experiment, analyze_folder
from pipette_ca.report.figure3 import examples
from pipette_ca.report.style import styled

MARKUP, FORMULA = "<b>x$^$.tif", "=1+1.tif"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Results whose recordings are gone, with awkward names, a flagged one and a failed one."""
    folder, out = tmp_path_factory.mktemp("in"), tmp_path_factory.mktemp("out")
    save(folder / MARKUP)
    save(folder / FORMULA, replace(ROW, drift_px_s=(1, 0)))
    (folder / "<img src=x>.tif").write_bytes(b"")
    (folder / "protocol.toml").write_text("[deconvolution]\niterations = 7\n[optics]\npsf = 'airy'")
    analyze_folder(folder, out, jobs=1)
    shutil.rmtree(folder)
    return out


def test_the_page_in_a_browser(out):
    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser_path is None:
        missing("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_page(offline=True, viewport={"width": 1100, "height": 700})
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((out / "report.html").as_uri())
        assert page.inner_text("h1") == "Verdict: undecided"
        assert page.locator("#figure").bounding_box()["y"] < 400
        assert page.locator("tbody a").all_inner_texts() == [MARKUP, "<img src=x>.tif", FORMULA]
        assert page.locator("b").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 500)") == [True] * 3
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.check("#doubtful")
        assert page.locator("tbody tr:visible td:nth-child(2)").all_inner_texts() == [
            "failed",
            "flagged",
        ]
        assert page.locator("article:visible").count() == 2
        methods = page.inner_text("#methods + p")
        browser.close()
    assert (len(requests), complaints) == (1, [])
    for fact in ("simulated", "7 Richardson", "Airy", "0.95, assumed", "drift was corrected in 1"):
        assert fact in methods


def test_names_stay_text_in_the_figure_and_in_a_spreadsheet(out):
    texts = [text.text for text in ElementTree.parse(out / "figure3.svg").findall(".//{*}text")]
    assert {MARKUP, FORMULA, "SIMULATED DATA", "Time (s)"} <= set(texts)
    for name in ("recordings.csv", "spots.csv", "kinetics.csv"):
        rows = list(csv.reader((out / name).read_text(encoding="utf-8").splitlines()))
        assert f"'{FORMULA}" in [row[0] for row in rows]
        assert not any(cell.startswith("=") for row in rows for cell in row)


def test_the_pdf_keeps_its_text_editable(out):
    pdf = (out / "figure3.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert not re.search(rb"/Subtype\s*/Type3", pdf)


def test_the_figure_is_drawn_again_from_the_results_alone(out, tmp_path, command):
    copy = shutil.copytree(out, tmp_path / "moved")
    (copy / "figure3.png").unlink()
    assert command("figure", copy)[0] == 0
    assert (copy / "figure3.png").read_bytes() == (out / "figure3.png").read_bytes()


def test_figures_of_other_results_do_not_outlive_them(out, tmp_path, command):
    copy = shutil.copytree(out, tmp_path / "moved")
    (copy / "figure3.svg").write_text("retouched")
    assert command("analyze", save(tmp_path / "a.tif"), "-o", copy, "--no-figures")[0] == 0
    assert [path.name for path in copy.glob("figure3.*")] == ["figure3.svg"]
    assert not (copy / "report.html").exists()


@pytest.mark.parametrize(("currents", "pipettes"), [(1, 1), (2, 3), (5, 8), (12, 2), (15, 1)])
def test_no_label_of_figure_3_overlaps_another_or_leaves_the_page(currents, pipettes):
    model = analyse(spaced(1.5))
    results = [
        replace(
            model,
            current_nA=4.0 + k,
            pipette=f"p{p}",
            spacing_um=(s := 3 / (1 + k) ** 0.5),
            spacing_hi_um=1.01 * s,
        )
        for p in range(pipettes)
        for k in range(currents)
    ]
    shown = examples(results)
    assert len(shown) == min(currents, 12)
    with styled():
        figure = Experiment(results).figure3()
        FigureCanvasAgg(figure).draw()
        hidden = {
            label
            for axes in figure.axes
            for axis in (axes.xaxis, axes.yaxis)
            for tick in axis.majorTicks
            for label in (tick.label1, tick.label2)
            if not axes.axison
            or not min(axis.get_view_interval()) <= tick.get_loc() <= max(axis.get_view_interval())
        }
        texts = [
            t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in hidden
        ]
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    assert len(boxes) > 15
    for text, box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.corners()), text
    for (one, box), (other, next_box) in combinations(boxes, 2):
        assert not box.overlaps(next_box), (one, other)
