"""One instance of each of the paper's four studies, at its sample size and with its assumptions.

    python -m benchmarks.studies [NAME ...]

Each is solved exactly on one sample from the bundled generators, so its VSS is in-sample.
"""

import sys

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed
from tests.cases import values_of

NAMES = ("day_ahead", "maintenance", "expansion_1_year", "expansion_20_years")


def study(name):
    preset = f"+experiment={name}"
    keys = values_of("solve", preset)
    calendar = {key: keys[key] for key in ("start", "days", "step", "growth") if keys[key]}
    scenarios = hydroplan.sample(n=keys["saa"]["sizes"][0], **calendar)
    water = {"water_value": hydroplan.water_value(start=keys["start"])} if name == "day_ahead" else {}
    result, seconds = timed(hydroplan.solve, preset, scenarios=scenarios, **water)
    vrp, vss = result.vrp.estimate, result.vss.estimate
    line = (
        f"{seconds:.0f} s, VRP {vrp:,.0f}, gap {result.gap.high / vrp:.3%}, VSS {vss:,.0f} ({vss / vrp:.2%})"
    )
    if result.no_expansion:
        added = result.tables["expansion"]["added_mw"].sum()
        line += f", {added:.0f} MW, no expansion {result.no_expansion.estimate:,.0f}"
    return line + ("" if result.converged else ", not converged")


if __name__ == "__main__":
    print(machine())
    for name in sys.argv[1:] or NAMES:
        line, peak_gb = in_fresh_process(study, name)
        print(f"{name}: {line}, {peak_gb:.2f} GB", flush=True)
