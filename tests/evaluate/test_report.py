import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from builders import event, readings
from evaluate.cases import foresee, refusals, trace_of
from glucast import Trace
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.metrics.grids import ZONES
from glucast_evaluate.report.axes import Axis, Tick
from glucast_evaluate.report.charts import Chart
from glucast_evaluate.report.evaluation_page import write_report
from glucast_evaluate.report.grid_charts import GRIDS
from glucast_evaluate.report.page import render
from glucast_evaluate.report.units import MG_DL, MMOL_L

DOSES = (event(0, "basal", 0.8), event(480, "carbs", 45), event(480, "bolus", 4), event(500, "bolus", 0.5))
TRACE = Trace((*DOSES, *readings(1435)), "ann")


def report(tmp_path, *traces, units=MG_DL, forecasts=lambda trace: foresee(trace, 9, 20)):
    write_report(tmp_path / "report.html", [evaluate_forecasts(forecasts(trace), trace) for trace in traces], units)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def body(html):
    return ElementTree.fromstring(html[html.index("<body>") : html.index("</html>")])


def charts(html):
    return {svg.get("aria-label"): svg for svg in reversed(list(body(html).iter("svg")))}


def pixels(svg, classes):
    path = svg.find(f"path[@class='{classes}']").get("d")
    return np.array(re.findall(r"([\d.]+)[, ]([\d.]+)", path), dtype=float)


def test_the_page_has_every_part_and_needs_nothing_else(tmp_path):
    html = report(tmp_path, TRACE)
    drawn = charts(html)
    assert {"Sunday 13 January 2030", "RMSE", "MAE", "Readings inside the band"} <= set(drawn)
    assert {"Clarke, 30 minutes ahead", "Parkes, 60 minutes ahead", "Stated chance against outcome"} <= set(drawn)
    assert {"45 g", "4.5 U"} <= set(drawn["Meals and insulin"].itertext())
    assert "9.0 <i>mg/dL" in html
    assert not re.search(r"<script|src=|url\(|@import|https?:|\bnan\b", html)


def test_in_mmol_no_figure_is_left_in_mg_dl(tmp_path):
    html = report(tmp_path, TRACE, units=MMOL_L)
    assert "mg/dL" not in html
    assert all(text in html for text in ("0.50 <i>mmol/L", "under 3.9 mmol/L", "glucose under 4.4"))


def test_a_forecast_is_drawn_at_the_time_that_it_was_made_for(tmp_path):
    day = charts(report(tmp_path, TRACE, forecasts=foresee))["Sunday 13 January 2030"]
    line = pixels(day, "line blue")
    dots = pixels(day, "dots ink")
    np.testing.assert_allclose(line[:-1], dots[6:], atol=0.6)


@pytest.mark.parametrize("offset_min", [-720, -420, 330, 840])
def test_a_day_is_the_persons_own(tmp_path, offset_min):
    abroad = (replace(one, time=one.time - 60 * offset_min, utc_offset_min=offset_min) for one in TRACE.events)
    assert "Sunday 13 January 2030" in charts(report(tmp_path, Trace(tuple(abroad))))


def test_public_data_keeps_its_credit(tmp_path):
    html = report(tmp_path, trace_of([100] * 9, format="t1d-uom"))
    assert ("Alsuhaymi" in html, "Khamesian" in html) == (True, False)


def test_a_name_stays_text(tmp_path):
    name = '<img src="x">&'
    page = body(report(tmp_path, replace(TRACE, person=name), replace(TRACE, simulated=True)))
    assert not list(page.iter("img"))
    assert name in page.itertext()
    assert "Simulated data" in "".join(page.itertext())


def test_every_text_of_a_chart_stays_text(tmp_path):
    name = '"><img src="x">&{{ 1 + 1 }}'
    axis = Axis(0, 1, (Tick(0, name),), name)
    chart = Chart(name, axis, axis)
    chart.dots([0], [0], label=name)
    chart.text(0, 0, name)
    (tmp_path / "one.html").write_text('{% from "chart.html" import figure %}{{ figure(chart) }}')
    figure = ElementTree.fromstring(render(tmp_path / "one.html", {"chart": chart}))
    assert not list(figure.iter("img"))
    assert figure.find("svg").get("aria-label") == name
    assert list(figure.itertext()).count(name) == 7  # the title, the legend, two ticks, two axes and the text


@pytest.mark.parametrize("forecasts", [foresee, refusals])
@pytest.mark.parametrize("values", [[], [100], [100] * 7, [100] * 40, [39, 600] * 20])
@pytest.mark.parametrize("others", [(), (trace_of(range(100, 120), every_min=15),)])
def test_a_thin_trace_still_gives_a_page(tmp_path, forecasts, values, others):
    html = report(tmp_path, trace_of(values), *others, forecasts=forecasts)
    assert ("nothing was scored" in html) == (len(values) < 7)
    assert not re.search(r"\bnan\b|\binf\b", html)


@pytest.mark.parametrize("grid", GRIDS)
def test_each_letter_of_a_grid_stands_in_its_zone(grid):
    layout = GRIDS[grid]
    for letter, places in layout.letters.items():
        assert {ZONES[zone] for zone in layout.find_zones(*np.transpose(places))} == {letter}


def test_a_browser_lays_the_page_out(tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("needs a browser: apt install chromium")
    # The page's policy allows no script, so one in a frame around it does the measuring.
    report(tmp_path, TRACE)
    (tmp_path / "frame.html").write_text(
        """<iframe src="report.html" width="420" onload="const page = this.contentDocument, root = page.documentElement;
        const curve = page.querySelector('svg.wide .line.blue');
        document.title = [root.scrollWidth <= root.clientWidth, curve.getBoundingClientRect().width > 500,
                          getComputedStyle(curve).stroke]"></iframe>"""
    )
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"
    words = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
        (tmp_path / "frame.html").as_uri(),
    ]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert "<title>true,true,rgb(22, 104, 199)</title>" in done.stdout
