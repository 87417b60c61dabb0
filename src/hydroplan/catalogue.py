"""Each command's job, examples and files."""

from typing import NamedTuple


class Command(NamedTuple):
    job: str
    examples: tuple[str, ...]
    writes: tuple[str, ...]  # at most, besides config.yaml and report.html


COMMANDS = {
    "convert": Command(
        "Read a price or inflow file, and say how it was understood",
        ("prices=elspot_2024.xlsx area=SE1", "'inflows=gauges/*.csv' out=tidy"),
        ("series.csv",),
    ),
    "train": Command(
        "Fit a scenario generator to price or inflow history",
        ("prices=prices.csv out=my_prices", "inflows=inflows.csv until=2024-12-31"),
        ("model.ckpt", "scores.json"),
    ),
    "score": Command(
        "Score a generator on real history, beside simple baselines",
        (
            "prices=prices.csv price_model=my_prices/model.ckpt start=2025-01-01 days=365",
            "inflows=inflows.csv horizon_days=7",
        ),
        ("scores.json",),
    ),
    "sample": Command(
        "Draw scenarios of price and inflow",
        ("n=500", "start=2026-03-10 prices=prices.csv inflow_model=null", "days=365 step=1d format=parquet"),
        ("scenarios.csv", "scenarios.parquet"),
    ),
    "water-value": Command(
        "Value the stored water",
        (
            "out=water",
            "start=2027-01-15 state=today.csv prices=prices.csv",
            "method=ldr method.uncertainty=0.2",
            "+experiment=reserves river=maudal_b",
        ),
        (
            *("water_value.json", "result.json", "marginal_values.csv", "levels.csv", "flexibility.csv"),
            *("chain.json", "surface.csv", "years.csv", "percentiles.csv", "durations.csv"),
        ),
    ),
    "solve": Command(
        "Plan bids, maintenance, expansion or production under uncertainty",
        (
            "",
            "river=my_river.yaml inflow_model=constant prices=prices.csv",
            "scenarios=day.csv water_value=25",
            "problem=maintenance problem.plants=[Rebnis,Sadva] problem.hours=[7,17]",
            "problem=expansion days=3650 step=5d",
            "problem=schedule problem.fixed_hours=2 fill=0.6",
        ),
        (
            *("result.json", "curves.csv", "blocks.csv", "maintenance.csv", "expansion.csv"),
            *("schedule.csv", "fixed.csv", "shadow_prices.csv", "violations.csv"),
            *("bands.csv", "profits.csv", "bid_matrix.csv", "curve_orders.csv", "block_orders.csv"),
            *("nord_pool_curves.csv", "curve_orders.json", "block_orders.json"),
        ),
    ),
    "backtest": Command(
        "Bid day after day against real prices, beside simpler strategies",
        (
            "prices=prices.csv price_model=to_2024/model.ckpt start=2025-03-01 days=28",
            "prices=prices.csv inflows=inflows.csv inflow_year=2013 starts=[2025-01-10,2025-07-10]",
            "resume=outputs/2026-03-10/08-00-00-backtest",
        ),
        ("result.json", "days.csv", "schedule.csv", "trades.csv"),
    ),
    "simulate": Command(
        "Run long-term policies week by week through real or sampled years",
        (
            "river=lule policy=[perfect,rolling]",
            "prices=prices.csv years=[2023,2024] inflows=inflows.csv inflow_years=[2012,2013]",
            "policy=rolling rolling.future=detailed rolling.scenarios=6",
            "river=maudal_a policy=[sdp,rolling,perfect] sdp.units=false years=[2030,2031]",
        ),
        ("result.json", "years.csv", "operation.csv", "reservoirs.csv", "violations.csv"),
    ),
    "equivalent": Command(
        "Reduce a river to one station that produces as the river does",
        ("river=lule out=one_station", "policy=rolling prices=prices.csv years=[2023,2024]"),
        ("river.yaml", "result.json", "tracking.csv"),
    ),
    "compare": Command(
        "Set a sweep's results against the keys that varied",
        ("runs=sweep", "runs=sweep show=[vrp,evpi]"),
        ("runs.csv",),
    ),
}
