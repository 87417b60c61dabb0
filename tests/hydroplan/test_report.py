import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from hydroplan.output.blocks import Heading, Plot, Table
from hydroplan.report.page import page_bytes
from tests import made

NAME = '<b>&"$x^$'


def test_names_stay_text_and_nothing_is_fetched():
    plot = Plot("plot", NAME, lambda figure: figure.subplots().set_title(NAME))
    page = page_bytes(NAME, [NAME, Heading(NAME), Table([NAME], [[NAME]]), plot], [NAME]).decode()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;&amp;&#34;") == 9
    [image] = re.findall(r'(?:src|href)="(.*?)"', page)
    drawing = ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
    assert NAME in drawing.itertext()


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
