"""A new problem, water-value method and command, added to a copy of the tree."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import made

ROOT = Path(__file__).resolve().parents[2]
FILES = {
    "src/optimize/models/problems/rented/__init__.py": "",
    "src/optimize/models/problems/rented/settings.py": """
from typing import ClassVar, Literal
from optimize.models.problems.settings import ProblemSettings

class Rented(ProblemSettings):
    subject: ClassVar[str] = "Rented production"
    tables: ClassVar[tuple[str, ...]] = ()
    name: Literal["rented"] = "rented"
    rent_eur: float = 100
""",
    "src/optimize/models/problems/rented/model.py": """
from dataclasses import dataclass
from optimize.models.problems.schedule.model import ScheduleModel

@dataclass(frozen=True, eq=False)
class RentedModel(ScheduleModel):
    name = "rented"
    rent_eur: float = 0

    def add_operation(self, second, first, data):
        super().add_operation(second, first, data)
        second.profit.expr -= self.rent_eur

def build(settings, inputs):
    return RentedModel(inputs.river, inputs.pilot.calendar, inputs.water_value, rent_eur=settings.rent_eur)
""",
    "conf/problem/rented.yaml": "defaults: [/hydroplan/problem/rented@_global_]",
    "src/optimize/water_values/fixed/__init__.py": "",
    "src/optimize/water_values/fixed/settings.py": """
from typing import Literal
from optimize.water_values.interface import Method

class Fixed(Method):
    name: Literal["fixed"] = "fixed"
    eur_mwh: float = 1
""",
    "src/optimize/water_values/fixed/method.py": """
import numpy as np
from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values.values import Valuation
from optimize.water_values.values import WaterValues

def cuts(settings, task):
    return CutWaterValue(np.zeros(1), settings.eur_mwh * task.river.energy_mwh_per_he()[None]), True

def valuation(settings, task):
    values = WaterValues.from_cuts(settings.name, task.plan.last_day, task.river, cuts(settings, task)[0])
    today = np.full(len(task.river.plants), settings.eur_mwh)
    return Valuation.from_values(values, task.river, today, converged=True, seed=task.seed, tables={})
""",
    "conf/method/fixed.yaml": "defaults: [/hydroplan/method/fixed@_global_]",
    "src/hydroplan/commands/double/__init__.py": '''
from hydroplan.calling import command, executed

EXAMPLES = ("number=2",)

@command
def double(*overrides, number=1, out=None, overwrite=False):
    """Double a number.

    Args:
        number: The one to double.
        out: The folder to write to.
        overwrite: Whether its results may be replaced.
    """
    return executed(double, locals())
''',
    "src/hydroplan/commands/double/keys.py": """
from hydroplan.keys.shared import OutputKeys

class Config(OutputKeys):
    writes = ("double.txt",)
    number: int
""",
    "src/hydroplan/commands/double/run.py": """
import pandas as pd
from hydroplan.outcome import Outcome

def run(config, context):
    files = {"double.txt": str(2 * config.number).encode()}
    return Outcome(pd.Series([2 * config.number]), "Doubled", [], lambda: files, None)
""",
}
RUNS = """
import hydroplan
from hydroplan.cli import main

day = ["river=river.yaml", "scenarios=day.csv", "workers=1"]
assert main(["water-value", *day, "method=fixed", "method.eur_mwh=25", "out=water"]) == 0
day += ["water_value=water/water_value.json", "out=plan"]
assert main(["solve", *day, "problem=rented", "problem.rent_eur=500"]) == 0
assert main(["double", "number=21", "out=double"]) == main(["double", "--help"]) == 0
assert hydroplan.double(number=4)[0] == 8
"""


@pytest.mark.slow
def test_each_needs_one_folder_and_one_registration(small_case, solve):
    for folder in ("src", "conf"):
        shutil.copytree(ROOT / folder, Path("copy", folder))
    for name, text in FILES.items():
        (path := Path("copy", name)).parent.mkdir(exist_ok=True)
        path.write_text(text)
    with Path("copy/src/hydroplan/__init__.py").open("a") as exports:
        exports.write("from hydroplan.commands.double import double as double\n")
    subprocess.run([sys.executable, "-c", RUNS], env=os.environ | {"PYTHONPATH": "copy/src"}, check=True)
    unrented = solve(made.small_river(), "day.csv", "problem=schedule").vrp.estimate
    assert json.loads(Path("plan/result.json").read_text())["vrp"]["estimate"] == pytest.approx(
        unrented - 500
    )
    assert Path("double/double.txt").read_text() == "42"
