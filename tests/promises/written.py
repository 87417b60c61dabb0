"""What a run's files must hold: the promised columns, and every field of the stored samples."""

import json
from pathlib import Path

SCHEDULE = "plant,time,discharge_m3s,spill_m3s,volume,power_mw"
BALANCE = "opening_he,inflow_he,outflow_he,closing_he"
COLUMNS = {
    "solve": {
        "curves": "time,price,volume_mw",
        "curve_orders": "time,price,volume_mw",
        "blocks": "start,end,price,volume_mw",
        "block_orders": "start,end,price,volume_mw",
        "maintenance": "plant,start,end",
        "expansion": "plant,added_mw",
        "schedule": SCHEDULE,
        "fixed": "plant,time,discharge_m3s,spill_m3s",
        "shadow_prices": "limit,plant,time,shadow_price,unit,meaning",
        "violations": "limit,plant,time,scenario,amount,unit",
        "bands": "quantity,plant,time,q05,q25,q50,q75,q95",
        "profits": "scenario,probability,profit,ev_plan_profit",
    },
    "water-value": {
        "marginal_values": "plant,fill,volume,eur_mwh",
        "levels": "plant,time,lowest_fill,mean_fill,highest_fill",
        "flexibility": "plant,regulation_years,utilisation_hours,load_factor",
        "surface": "time,fill,volume,eur_mwh,lowest_eur_mwh,highest_eur_mwh",
        "years": "year,profit,energy_sales,reserve_sales,production_fee,start_cost,violation_penalty,"
        "stock_gain,production_mwh,spill_mwh,shortfall_he",
        "percentiles": "time,q00,q25,q50,q75,q100",
        "durations": "unit,share,power_mw",
    },
    "backtest": {
        "days": "date,strategy,profit,energy_sales,imbalance_trade,imbalance_penalty,production_fee,"
        f"violation_penalty,stock_gain,production_mwh,sold_mwh,imbalance_mwh,spill_mwh,{BALANCE}",
        "schedule": f"strategy,{SCHEDULE}",
        "trades": "strategy,time,price,sold_mw",
    },
    "simulate": {
        "years": "policy,year,profit,energy_sales,reserve_sales,start_cost,stock_gain,violation_penalty,"
        "production_fee,production_mwh,price_achieved,"
        f"spill_mwh,violations,mean_fill,lowest_fill,{BALANCE}",
        "operation": "policy,year,time,price,power_mw,spill_mw,stored_mwh",
        "reservoirs": "policy,year,plant,time,discharge_m3s,spill_m3s,power_mw,volume",
        "violations": "policy,year,limit,plant,time,amount,unit",
    },
    "equivalent": {
        "tracking": "year,time,river_mw,river_mwh,equivalent_mw,equivalent_mwh,summed_mw,summed_mwh"
    },
}
NESTED = {"backtest": ["totals"], "simulate": ["totals", "years"], "equivalent": ["years"]}


def check_files(command, folder):
    for name, columns in COLUMNS.get(command, {}).items():
        if (path := folder / f"{name}.csv").exists():
            assert path.read_text(encoding="utf-8").partition("\n")[0] == columns
    for key in NESTED.get(command, []):
        runs = Path(__file__).with_name("format_1") / "runs" / command, folder
        then, now = (json.loads((run / "result.json").read_text(encoding="utf-8"))[key] for run in runs)
        assert set(_first(then)) <= set(_first(now))


def _first(records):
    return next(iter(records.values() if isinstance(records, dict) else records))
