"""The wheel, built from the source archive and run outside the checkout."""

import json
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.conftest import ROUGH_WATER

ROOT = Path(__file__).resolve().parents[1]
UNGUARDED = """
import hydroplan, optimize, forecast
print(*(package.__file__ for package in (hydroplan, optimize, forecast)), sep="\\n")
hydroplan.solve("problem=schedule", scenarios=hydroplan.sample(n=4), water_value=25, workers=2)
"""


def run(*arguments):
    ended = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=600)
    assert ended.returncode == 0, ended.stderr
    assert "Warning" not in ended.stderr
    return ended.stdout


@pytest.mark.extended
def test_the_main_job_and_a_script_without_a_guard_run_from_the_wheel(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    venv.create(home := tmp_path / "environment")
    scripts, packages = (
        Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib")
    )
    pip = (sys.executable, "-m", "pip", "--python", home, "install", "--no-deps", "--no-index")
    run(*pip, *Path("dist").glob("*.whl"))
    # This lends the dependencies, but not the checkout, which only another .pth file names.
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    few = ("n=8", "saa.replications=2", "saa.evaluation=16", "saa.tolerance=100", "solver.gap=0.1")
    run(scripts / "hydroplan", "solve", *few, *ROUGH_WATER)
    [folder] = Path("outputs").glob("*/*")
    assert json.loads((folder / "result.json").read_text(encoding="utf-8"))["vrp"]["estimate"] > 0
    assert (folder / "report.html").exists()
    Path("script.py").write_text(UNGUARDED)
    loaded = list(map(Path, run(scripts / "python", "script.py").splitlines()))
    assert [path.parent.parent for path in loaded] == [packages] * 3
    assert all(path.with_name("py.typed").exists() for path in loaded)
