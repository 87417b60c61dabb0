import base64
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hydroplan
from hydroplan.reports.blocks import Heading, Plot, TextTable
from hydroplan.reports.plots.page import page_bytes
from tests import made

NAME = '<b>&"$x^$'


def test_names_stay_text_and_nothing_is_fetched():
    plot = Plot("plot", NAME, lambda figure: figure.subplots().set_title(NAME))
    page = page_bytes(NAME, [NAME, Heading(NAME), TextTable([NAME], [[NAME]]), plot], [NAME]).decode()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;&amp;&#34;") == 9
    [image] = re.findall(r'(?:src|href)="(.*?)"', page)
    drawing = ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
    assert NAME in drawing.itertext()


def test_a_plan_shows_its_gates_its_dated_limits_and_where_its_parts_break_even():
    limit = {"first_day": "05-15", "last_day": "09-30", "min_flow_m3s": 1}
    river = hydroplan.River.load("pumped").with_part("Fishway", limits=[limit])
    day = made.scenario_table({"plants": [{"name": name} for name in river.names]}, count=1)
    hydroplan.dispatch(river=river, scenarios=day, water_value=30, workers=1, out="run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    text = " ".join(re.sub("<.*?>", " ", page, flags=re.DOTALL).split())
    assert "Each gate&#39;s flow." in text
    assert "Fishway 05-15 to 09-30, every year min_flow_m3s 1" in text
    # The pump takes 1.85 MW for each m³/s, of which Main's best segment gives back 58 / 39.5.
    assert "Main Produces above 32.00" in text  # with the fee of SE1
    assert f"Lift Pumps below {30 * 58 / 39.5 / 1.85:.2f}" in text


# Says what the browser made of the page, once the images have loaded.
PROBE = """<script>addEventListener("load", () => document.body.textContent = [
    "bold", document.querySelectorAll("b").length,
    "broken", [...document.images].filter(image => !image.naturalWidth).length,
    "plots", document.images.length, document.body.innerText].join(" "))</script>"""


@pytest.mark.slow
def test_a_browser_shows_every_plot_and_a_hostile_name_as_text(solve, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    river = made.small_river()
    river["plants"][0] |= {"name": '<b>&"', "min_flow_m3s": 400}  # a broken limit puts it in a table
    assert solve(river, made.scenario_table(river), out="run").violation_count
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    (tmp_path / "probed.html").write_text(re.sub("<meta http-equiv.*?>", "", page) + PROBE, encoding="utf-8")
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    offline += ["--disable-quic", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"]
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags = ["--headless", "--disable-gpu", f"--user-data-dir={tmp_path / 'profile'}", *offline, *as_root]
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", (tmp_path / "probed.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    ).stdout
    assert f"bold 0 broken 0 plots {page.count('<img')} " in shown
    assert '&lt;b&gt;&amp;"' in shown
