"""The default `method=sddp` for Skellefteälven, from a low spring and from a full autumn.

python -m benchmarks.sddp
"""

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed

STATES = {"A low spring": ("2027-04-15", 0.1), "A full autumn": ("2027-10-15", 0.95)}


def valued(start, fill):
    result, seconds = timed(hydroplan.water_value, method="sddp", start=start, fill=fill)
    assert result.converged
    return result.passes, result.bound, result.policy, seconds


if __name__ == "__main__":
    print(machine())
    for name, state in STATES.items():
        (passes, bound, policy, seconds), peak_gb = in_fresh_process(valued, *state)
        print(
            f"{name}: {passes} passes, bound {bound:,.0f} EUR, policy {policy.low:,.0f} to "
            f"{policy.high:,.0f}, whose lower limit is {1 - policy.low / bound:.2%} below. {seconds:.0f} s, "
            f"{peak_gb:.2f} GB",
            flush=True,
        )
