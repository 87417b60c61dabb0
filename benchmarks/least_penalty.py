"""What it costs to trade a surplus or a shortfall away when the day-ahead price is near zero.

    python -m benchmarks.least_penalty FILE ...

Each file has `time` and `day_ahead_eur_mwh`, and either the balancing market's `mfrr_up_eur_mwh` and
`mfrr_down_eur_mwh`, or the mean intraday price of the last three hours, `last_3h_eur_mwh`.
"""

import sys
from pathlib import Path

import pandas as pd

FIRST, LAST = "2025-03-19", "2025-09-30"  # later days are left to test the orders
NEAR_ZERO_EUR_MWH = 10
CAPPED_AT = 0.99  # a few quarters at thousands of EUR/MWh would otherwise decide the mean


def cost_eur_mwh(table):
    """A shortfall is bought at the up price and a surplus sold at the down price, each half of the time."""
    if "last_3h_eur_mwh" in table:
        return (table["last_3h_eur_mwh"] - table["day_ahead_eur_mwh"]).abs().dropna()
    return (table["mfrr_up_eur_mwh"] - table["mfrr_down_eur_mwh"]).dropna() / 2


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        table = pd.read_csv(path, index_col="time", parse_dates=True).loc[FIRST:LAST]
        cost = cost_eur_mwh(table[table["day_ahead_eur_mwh"].abs() <= NEAR_ZERO_EUR_MWH])
        capped = cost.clip(upper=cost.quantile(CAPPED_AT))
        print(
            f"{path.name}: {capped.mean():.1f} EUR/MWh, or {cost.mean():.1f} uncapped; {len(cost):,} periods"
        )
