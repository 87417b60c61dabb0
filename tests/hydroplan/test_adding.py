"""A new key, problem, water-value method and command, added to a copy of the tree."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import made

ROOT = Path(__file__).resolve().parents[2]
# What is added to the end of each file.
ADDED = {
    "optimize/models/problems/settings.py": """
class Rented(ProblemSettings):
    subject: ClassVar[str] = "Rented production"
    tables: ClassVar[tuple[str, ...]] = ()
    name: Literal["rented"] = "rented"
    rent_eur: float = 100

PROBLEMS += (Rented,)
""",
    "optimize/models/problems/rented.py": """
from dataclasses import dataclass
from optimize.models.problems.schedule import ScheduleModel

@dataclass(frozen=True, eq=False)
class RentedModel(ScheduleModel):
    name = "rented"
    rent_eur: float = 0

    def add_operation(self, second, first, data):
        super().add_operation(second, first, data)
        second.profit.expr -= self.rent_eur

def rented_model(settings, inputs):
    return RentedModel(inputs.river, inputs.pilot.calendar, inputs.water_value, rent_eur=settings.rent_eur)
""",
    "optimize/planning/problems.py": """
from optimize.models.problems.rented import rented_model
PLANNERS["rented"] = Planner(rented_model)
""",
    "optimize/water_values/settings.py": """
class Fixed(Method):
    name: Literal["fixed"] = "fixed"
    eur_mwh: float = 1

METHODS += (Fixed,)
""",
    "optimize/water_values/fixed.py": """
import numpy as np
from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values.values import Valuation, WaterValues

def cuts(settings, task):
    return CutWaterValue(np.zeros(1), settings.eur_mwh * task.river.energy_mwh_per_he()[None]), True

def valuation(settings, task):
    values = WaterValues.from_cuts(settings.name, task.plan.last_day, task.river, cuts(settings, task)[0])
    today = np.full(len(task.river.plants), settings.eur_mwh)
    return Valuation.from_values(values, task.river, today, converged=True, seed=task.seed, tables={})
""",
    "optimize/water_values/methods.py": """
from optimize.water_values import fixed
VALUERS["fixed"] = Valuer(fixed.valuation, fixed.cuts)
""",
    "hydroplan/commands/keys.py": '''
class DoubleKeys(CommandKeys):
    """Returns twice the number."""
    command, examples, writes = "double", ("number=2",), ("double.txt",)
    number: int = 1
    """The one to double."""
''',
    "hydroplan/commands/double.py": """
import pandas as pd
from hydroplan.commands.execution import command
from hydroplan.commands.keys import DoubleKeys
from hydroplan.commands.outcome import Outcome

def run_double(keys, context) -> Outcome[pd.Series]:
    files = {"double.txt": str(2 * keys.number).encode()}
    return Outcome(pd.Series([2 * keys.number]), "Doubled", [], lambda: files)

double = command(DoubleKeys, run_double)
""",
    "hydroplan/commands/__init__.py": """
COMMANDS["double"] = Command(
    "Double.", "hydroplan.commands.keys:DoubleKeys", "hydroplan.commands.double:run_double"
)
""",
    "hydroplan/api.py": "from hydroplan.commands.double import double as double\n",
}
NEW_KEY = '''    memo: str = "none"
    """A note on the run."""
    write_model:'''
RUNS = """
import hydroplan
from hydroplan.cli import main

day = ["river=river.yaml", "scenarios=day.csv", "workers=1"]
assert main(["water-value", *day, "method=fixed", "method.eur_mwh=25", "out=water"]) == 0
day += ["water_value=water/water_value.json", "out=plan"]
assert main(["solve", *day, "problem=rented", "problem.rent_eur=500", "memo=Övre (a,b)"]) == 0
assert main(["double", "number=21", "out=double"]) == main(["double", "--help"]) == 0
assert "memo: A note on the run." in hydroplan.solve.__doc__
assert main(["solve", "--help"]) == 0
assert hydroplan.double(number=4)[0] == 8
"""


@pytest.mark.slow
def test_each_goes_where_the_architecture_says(small_case, solve):
    for folder in ("src", "conf"):
        shutil.copytree(ROOT / folder, Path("copy", folder))
    for name, text in ADDED.items():
        with Path("copy/src", name).open("a", encoding="utf-8") as file:
            file.write(text)
    keys = Path("copy/src/hydroplan/commands/keys.py")
    keys.write_text(keys.read_text(encoding="utf-8").replace("    write_model:", NEW_KEY), encoding="utf-8")
    shown = subprocess.check_output([sys.executable, "-c", RUNS], env=os.environ | {"PYTHONPATH": "copy/src"})
    assert re.search(rb"memo: none +# A note on the run.", shown)
    assert "memo: Övre (a,b)" in Path("plan/config.yaml").read_text(encoding="utf-8")
    unrented = solve(made.small_river(), "day.csv", "problem=schedule").vrp.estimate
    assert json.loads(Path("plan/result.json").read_text())["vrp"]["estimate"] == pytest.approx(
        unrented - 500
    )
    assert Path("double/double.txt").read_text() == "42"
