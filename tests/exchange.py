"""A checker of exported orders, written from the market's rules, with nothing from src/."""

import csv
import json
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import pandas as pd

MARKET = {"floor": -600, "cap": 4000, "price_tick": 0.01, "volume_tick": 0.1, "max_points": 200}
MARKET |= {"max_blocks": 50, "block_max_mw": 900, "block_min_hours": 3}


def accepted_orders(folder, times, **market):
    """Check the files against the rules and each other. Return the orders as tables, with sales positive."""
    rules = {key: Fraction(str(value)) for key, value in (MARKET | market).items()}
    curve_file, block_file = (
        json.loads(Path(folder, f"{kind}_orders.json").read_text(encoding="utf-8"), parse_float=Fraction)
        for kind in ("curve", "block")
    )
    curves, blocks = curve_file.pop("curves"), block_file.pop("blocks")
    assert curve_file == block_file
    assert set(curve_file) == {"auctionId", "portfolio", "areaCode"}
    contracts = [curve["contractId"] for curve in curves]
    assert len(set(contracts)) == len(contracts) == len(times)
    points = [[(point["price"], -point["volume"]) for point in curve["curvePoints"]] for curve in curves]
    for curve in points:
        _check_curve(curve, rules)
    _check_matrix(Path(folder, "bid_matrix.csv"), times, points)
    assert len({block["name"] for block in blocks}) == len(blocks) <= rules["max_blocks"]
    rows = [
        (time, float(price), float(mw))
        for time, curve in zip(times, points, strict=True)
        for price, mw in curve
    ]
    return (
        pd.DataFrame(rows, columns=["time", "price", "volume_mw"]),
        pd.DataFrame(
            [_block(b, contracts, times, rules) for b in blocks],
            columns=["start", "end", "price", "volume_mw"],
        ),
    )


def _check_curve(points, rules):
    assert 2 <= len(points) <= rules["max_points"]
    assert (points[0][0], points[-1][0]) == (rules["floor"], rules["cap"])
    assert all(
        price % rules["price_tick"] == 0 and mw % rules["volume_tick"] == 0 <= mw for price, mw in points
    )
    assert all(one[0] < other[0] and one[1] <= other[1] for one, other in pairwise(points))
    slopes = [(other[1] - one[1]) / (other[0] - one[0]) for one, other in pairwise(points)]
    assert all(one != other for one, other in pairwise(slopes))


def _check_matrix(path, times, points):
    header, *rows = csv.reader(path.read_text().splitlines())
    assert [pd.Timestamp(row[0]) for row in rows] == list(times)
    cells = [zip(header[1:], row[1:], strict=True) for row in rows]
    assert [[(Fraction(price), Fraction(mw)) for price, mw in row if mw] for row in cells] == points


def _block(block, contracts, times, rules):
    periods = [contracts.index(period["contractId"]) for period in block["periods"]]
    [volume] = {-period["volume"] for period in block["periods"]}
    start, end = times[periods[0]], times[periods[-1]] + (times[1] - times[0])
    assert periods == list(range(periods[0], periods[-1] + 1))
    assert end - start >= pd.Timedelta(hours=int(rules["block_min_hours"]))
    assert rules["volume_tick"] <= volume <= rules["block_max_mw"]
    assert volume % rules["volume_tick"] == block["price"] % rules["price_tick"] == 0
    assert rules["floor"] <= block["price"] <= rules["cap"]
    assert block["minimumAcceptanceRatio"] == 1
    return start, end, float(block["price"]), float(volume)
