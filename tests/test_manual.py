"""The manual's examples. Blocks of `sh` and `python` run at small sizes, and other keys are checked."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import openpyxl
import pytest

from hydroplan.commands import COMMANDS
from tests import made
from tests.cases import values_of
from tests.promises.written import check_files

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(page for folder in (".", "checkpoints", "docs") for page in (ROOT / folder).glob("*.md"))
FENCED = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)

LONG_TERM = (
    "weeks=1 n=4 rolling.weeks=2 ldr.weeks=2 ldr.every_weeks=1 sddp.weeks=2 sddp.every_weeks=1 "
    "sddp.scenarios=4 workers=1"
)
SMALL = {
    "train": "model.max_epochs=1 model.members=1 validation_days=28",
    "score": "days=7 n=20",
    "sample": "n=4",
    "solve": "saa.sizes=[4] saa.replications=2 saa.evaluation=8 saa.tolerance=100 solver.gap=0.5 workers=1 "
    "saa.dispatch_scenarios=2",
    "water-value": "workers=1",
    "backtest": "days=1 n=4 solver.gap=0.5 workers=1",
    "simulate": LONG_TERM,
    "equivalent": f"{LONG_TERM} fit.population=5 fit.generations=1",
}
SMALL_CHOICES = {
    "week_ahead": "method.scenarios=2 method.step_hours=24 method.tolerance=10",
    "ldr": "method.weeks=4 method.scenarios=16",
    "sdp": "method.scenarios=8 method.volumes=3 method.years=2 method.tolerance=10 method.step_hours=24 "
    "method.block_hours=24 method.recursion=lp method.simulation=lp",
    "sddp": "method.weeks=4 method.scenarios=20 method.tolerance=10 method.load_blocks=2",
    "expansion": "days=14",
    "reserves": "problem.pricing_scenarios=2 problem.steps=1",
}


def text_of(page):
    return page.read_text(encoding="utf-8").replace("\\\n", " ")


def commands_in(code):
    lines = (shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("hydroplan "))
    return [words[1:] for words in lines]


def one_job(arguments):
    """Of a sweep, the last."""
    if "-m" not in arguments:
        return arguments
    return [re.sub("=.*,", "=", word) for word in arguments if word != "-m"]


def at_a_small_size(name, *arguments):
    values, more = values_of(name, *one_job(arguments)), SMALL.get(name, "").split()
    for group in ("method", "problem"):
        more += SMALL_CHOICES.get(values.get(group, {}).get("name"), "").split()
    if name == "train" and values["model"]["name"] != "rnn":
        more = []
    # The tutorial's history is one long path.
    return [name, *arguments, *(more if values.get("n") != 1 else [])]


@pytest.fixture
def own_files():
    """Synthetic stand-ins for those that the manual asks its reader to bring."""
    prices = made.price_history(days=500, first="2025-01-01").rename_axis("time")
    prices.rename("price").to_csv("prices.csv")
    Path("downloads").mkdir()
    for year, own in prices.groupby(prices.index.year):
        own.to_frame("SE1 (EUR/MWh)").assign(**{"SE2 (EUR/MWh)": own}).to_csv(f"downloads/prices_{year}.csv")
    inflows = made.inflow_history(days=500, first="2025-01-01", stations=("Tarn", "High", "Low"))
    (inflows / 5).to_excel("downloads/inflows.xlsx")
    shutil.copy(ROOT / "examples/river.xlsx", ".")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.stem, marks=() if page.stem in ("tutorial", "python") else pytest.mark.extended
        )
        for page in PAGES
        if re.search("```(sh|python)", text_of(page))
    ],
)
def test_the_examples_run(page, command, own_files):
    ran, names = 0, {}
    for language, note, code in FENCED.findall(text_of(page)):
        if title := re.fullmatch('title="(.+)"', note):
            Path(title[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(re.sub(r"\bn=\d+", "n=4", code), names)
            ran += 1
        for arguments in commands_in(code) if language == "sh" else []:
            ended = command(*at_a_small_size(*arguments))
            # As the pages say, a curve may sell what no set of units gives.
            is_off_the_units = arguments[0] == "dispatch" and "no set of units runs between" in ended.err
            assert ended.status == (3 if is_off_the_units else 0), (arguments, ended.err)
            for folder in re.findall(r"The files.* are in (.+)", ended.out):
                check_files(arguments[0], Path(folder))
            ran += 1
    assert ran


@pytest.mark.slow
def test_every_other_command_has_valid_keys():
    lines = [f"hydroplan {name} {example}" for name, own in COMMANDS.items() for example in own.keys.examples]
    for text in map(text_of, PAGES):
        lines += [code for language, _, code in FENCED.findall(text) if language not in ("sh", "text")]
        lines += re.findall(r"`(hydroplan [a-z-]+ [^`]*=[^`]*)`", text)
    commands = commands_in("\n".join(lines))
    assert len(commands) > 30
    for name, *arguments in commands:
        values = values_of(name, *(word for word in one_job(arguments) if not word.startswith("resume=")))
        COMMANDS[name].keys.model_validate(values)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_function_names_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)(.+?)\)", text_of(page))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", FENCED.sub("", text_of(linked)), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", own).replace(" ", "-").lower() for own in headings}
    models = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src/optimize").rglob("*.py"))
    assert all(f"def {name}(" in models for name in re.findall(r"`(?:\w+\.)?(add_\w+)`", text_of(page)))


def test_the_example_workbook_has_the_tables_of_its_page():
    shown = re.findall(r"sheet\s`(\w+)`:\n\n((?:\|.*\n)+)", text_of(ROOT / "docs/enter-a-river.md"))
    book = openpyxl.load_workbook(ROOT / "examples/river.xlsx")
    assert book.sheetnames == [name for name, _ in shown]
    for name, table in shown:
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        cells = [["" if cell is None else str(cell) for cell in row] for row in book[name].values]
        assert cells == [header, *rows]


@pytest.mark.extended
def test_the_notebook_runs_and_shows_its_plots():
    notebook = nbformat.read(ROOT / "examples/bids.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = re.sub(r"\bn=\d+", "n=4", cell.source)
    client = nbclient.NotebookClient(notebook, timeout=300)
    client.km = client.create_kernel_manager()
    client.km.ip = "127.0.0.1"
    client.execute(cleanup_kc=True)
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", [])
    ]
    assert shown.count("image/png") == 3


@pytest.mark.slow
def test_the_site_builds_with_its_equations_and_its_reference(tmp_path):
    arguments = ["build", "--strict", "--config-file", ROOT / "mkdocs.yml", "--site-dir", tmp_path]
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", *arguments], capture_output=True, text=True, timeout=300
    )
    assert built.returncode == 0, built.stderr
    pages = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.html")}
    assert "<math" in pages["models"]
    assert not [name for name, page in pages.items() if "$<code>" in page or "```" in page]
    assert all(
        f"<code>{key}</code>" in pages["keys"] for own in COMMANDS.values() for key in own.keys.model_fields
    )
    assert "<code>max_ramp_m3s_per_h</code>" in pages["classes"]
    assert "<code>_" not in pages["classes"]
