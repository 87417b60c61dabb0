"""A checker and a clearing of exported orders, written from the market's rules, with nothing from src/."""

import csv
import json
import re
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

MARKET = {"cap": 4000, "price_tick": 0.01, "volume_tick": 0.1, "max_points": 200}
MARKET |= {"max_blocks": 100, "block_max_mw": 900, "block_min_hours": 3, "pumps_mw": 0}


def accepted_orders(folder, times, **market):
    """Check the files against the rules and each other. Return the orders as tables, with sales positive."""
    floor = -600 if times[-1] >= pd.Timestamp("2026-05-29", tz="Europe/Berlin") else -500
    rules = {key: Fraction(str(value)) for key, value in (MARKET | {"floor": floor} | market).items()}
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
    assert len({price for curve in points for price, _ in curve}) <= rules["max_points"]
    _check_matrix(Path(folder, "bid_matrix.csv"), 1, points, rules)
    _check_matrix(Path(folder, "nord_pool_curves.csv"), -1, points, rules)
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
    assert all(price % rules["price_tick"] == 0 and mw % rules["volume_tick"] == 0 for price, mw in points)
    assert points[0][1] >= -rules["pumps_mw"]
    assert all(one[0] < other[0] and one[1] <= other[1] for one, other in pairwise(points))
    slopes = [(other[1] - one[1]) / (other[0] - one[0]) for one, other in pairwise(points)]
    assert all(one != other for one, other in pairwise(slopes))


def _check_matrix(path, sign, points, rules):
    """Every cell is filled, on the tick, and as near to the curve as that allows."""
    header, *rows = csv.reader(path.read_text().splitlines())
    prices = [Fraction(price) for price in header[1:]]
    assert prices == sorted({price for curve in points for price, _ in curve})
    for row, curve in zip(rows, points, strict=True):
        cells = [sign * Fraction(cell) for cell in row[1:]]
        assert all(mw % rules["volume_tick"] == 0 for mw in cells)
        assert cells == sorted(cells)
        on_curve = np.interp(np.array(prices, float), *np.array(curve, float).T)
        assert np.abs(np.array(cells, float) - on_curve).max() <= rules["volume_tick"] / 2 + 1e-9


def sales_by_file(folder, day, minutes, price):
    """What each file of curves sells with its blocks, in MW, when a CET day's periods have these prices."""
    edges = [pd.Timestamp(day) + pd.Timedelta(days=after) for after in (0, 1)]
    start, end = (edge.tz_localize("Europe/Berlin") for edge in edges)
    step, suffix = pd.Timedelta(minutes=minutes), {15: "QH", 60: "H"}[minutes]
    assert len(price) == (end - start) / step

    def by_time(text):
        return (pd.Timestamp(text) - start) // step

    def by_contract(name):
        return int(re.fullmatch(rf"NOR_QH_DA_1-{start:%Y%m%d}-(\d\d\d?)_{suffix}", name)[1]) - 1

    def rows(name):
        return list(csv.DictReader(Path(folder, name).read_text().splitlines()))

    def document(name):
        content = json.loads(Path(folder, name).read_text(encoding="utf-8"))
        assert content["auctionId"] == f"NOR_QH_DA_1-{edges[0] - pd.Timedelta(days=1):%Y%m%d}"
        return content

    csv_blocks = [
        (row["price"], dict.fromkeys(range(by_time(row["start"]), by_time(row["end"])), row["volume_mw"]))
        for row in rows("block_orders.csv")
    ]
    json_blocks = [
        (block["price"], {by_contract(one["contractId"]): -one["volume"] for one in block["periods"]})
        for block in document("block_orders.json")["blocks"]
    ]
    points = {
        "curve_orders.csv": [
            (by_time(row["time"]), row["price"], row["volume_mw"]) for row in rows("curve_orders.csv")
        ],
        "curve_orders.json": [
            (by_contract(curve["contractId"]), point["price"], -point["volume"])
            for curve in document("curve_orders.json")["curves"]
            for point in curve["curvePoints"]
        ],
        "bid_matrix.csv": [
            (by_time(row["time"]), level, mw or 0)  # the exchange reads an empty cell as zero
            for row in rows("bid_matrix.csv")
            for level, mw in list(row.items())[1:]
        ],
        "nord_pool_curves.csv": [
            (int(row["period"]) - 1, level, -float(mw or 0))
            for row in rows("nord_pool_curves.csv")
            for level, mw in list(row.items())[1:]
        ],
    }
    return {
        name: _cleared(np.array(curves, float), json_blocks if name.endswith("json") else csv_blocks, price)
        for name, curves in points.items()
    }


def template_sales(folder, price, rejected=()):
    """What the two templates sell in the first hours of a day, if these blocks are rejected at any price."""
    header, *rows = csv.reader(Path(folder, "nord_pool_curves.csv").read_text().splitlines())
    assert [int(row[0]) for row in rows] == list(range(1, len(price) + 1))
    levels = np.array(header[1:], float)
    bought = np.array(
        [np.interp(eur, levels, np.array(row[1:], float)) for eur, row in zip(price, rows, strict=True)]
    )
    for block in csv.DictReader(Path(folder, "nord_pool_blocks.csv").read_text().splitlines()):
        hours, mw = slice(int(block["From"][:2]), int(block["To"][:2])), float(block["Volume"])
        if block["Name"] not in rejected and mw * (float(block["Price"]) - price[hours].mean()) >= 0:
            bought[hours] += mw
    return -bought


def _cleared(points, blocks, price):
    assert set(points[:, 0]) == set(range(len(price)))
    sold = np.array([np.interp(price[t], *points[points[:, 0] == t, 1:].T) for t in range(len(price))])
    for limit, volumes in blocks:
        if np.sign(float(min(volumes.values()))) * (np.mean(price[list(volumes)]) - float(limit)) >= 0:
            sold[list(volumes)] += np.array(list(volumes.values()), float)
    return sold


def _block(block, contracts, times, rules):
    periods = [contracts.index(period["contractId"]) for period in block["periods"]]
    [volume] = {-period["volume"] for period in block["periods"]}
    start, end = times[periods[0]], times[periods[-1]] + (times[1] - times[0])
    assert periods == list(range(periods[0], periods[-1] + 1))
    assert end - start >= pd.Timedelta(hours=int(rules["block_min_hours"]))
    assert 1 <= abs(volume) <= rules["block_max_mw"]
    assert volume >= -rules["pumps_mw"]
    assert volume % rules["volume_tick"] == block["price"] % rules["price_tick"] == 0
    assert rules["floor"] <= block["price"] <= rules["cap"]
    assert block["minimumAcceptanceRatio"] == 1
    return start, end, float(block["price"]), float(volume)
