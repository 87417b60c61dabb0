"""ENTSO-E's XML of day-ahead, intraday and imbalance prices, as a plain table."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from hydroplan_base import InputError, limits

# ENTSO-E's Energy Identification Codes. Other zones go by their country and their code.
ZONES = {
    "10YNO-1--------2": "NO1",
    "10YNO-2--------T": "NO2",
    "10YNO-3--------J": "NO3",
    "10YNO-4--------9": "NO4",
    "10Y1001A1001A48H": "NO5",
    "10Y1001A1001A44P": "SE1",
    "10Y1001A1001A45N": "SE2",
    "10Y1001A1001A46L": "SE3",
    "10Y1001A1001A47J": "SE4",
    "10YDK-1--------W": "DK1",
    "10YDK-2--------M": "DK2",
    "10YFI-1--------U": "FI",
}
_COUNTRIES = {"10Y1001A1001A82H": "DE-LU", "10Y1001A1001A39I": "EE"}  # of the codes that spell none
PRICE_TAGS = {"A44": "price.amount", "A85": "imbalance_Price.amount"}  # by the type of document
OMITS_REPEATS, DAY_AHEAD = "A03", "A01"
_MALFORMED = (KeyError, TypeError, AttributeError, ValueError, OverflowError)


def entsoe_frame(root: Element, path: Path) -> pd.DataFrame:
    if root.findtext("type", "").strip() not in PRICE_TAGS:
        reason = root.findtext("Reason/text")
        raise InputError(
            f"{path}: not ENTSO-E's prices{f' ({reason.strip()})' if reason else ''}. "
            "Download document type A44 for day-ahead prices or A85 for imbalance prices, or export as CSV."
        )
    rows: list[dict[str, Any]] = []
    for number, series in enumerate(root.iter("TimeSeries"), 1):
        try:
            for period in series.iter("Period"):
                rows += _rows(root, series, period, len(rows), path)
        except InputError:
            raise
        except _MALFORMED as error:
            raise InputError(f"{path}, TimeSeries {number}: it is damaged ({error}). Get it again.") from None
    return pd.DataFrame(rows)


def _zone(code: str) -> str:
    country = _COUNTRIES.get(code) or (code[3:5] if re.match("10Y[A-Z]{2}", code) else None)
    return ZONES.get(code) or (f"{country} ({code})" if country else code)


def _rows(root: Element, series: Element, period: Element, before: int, path: Path) -> list[dict[str, Any]]:
    def text(element: Element, tag: str) -> str:
        if not (found := element.findtext(tag, "").strip()):
            raise ValueError(f"{tag} is missing")
        return found

    start, end = (pd.to_datetime(text(period, f"timeInterval/{edge}"), utc=True) for edge in ("start", "end"))
    if not re.fullmatch(r"PT(15M|30M|60M|1H)", resolution := text(period, "resolution")):
        raise ValueError(f"its resolution is {resolution}")
    step = pd.Timedelta(resolution)
    count = (end - start) // step
    limits.PERIODS.check(before + count, path)
    tag, points = PRICE_TAGS[text(root, "type")], []
    # A surplus and a deficit each have their own points.
    for category in dict.fromkeys(
        point.findtext("imbalance_Price.category") for point in period.iter("Point")
    ):
        own = (
            point for point in period.iter("Point") if point.findtext("imbalance_Price.category") == category
        )
        stated = [(int(text(point, "position")), text(point, tag)) for point in own]
        points += stated
        if series.findtext("curveType", "").strip() == OMITS_REPEATS:
            filled = pd.Series(dict(stated), dtype=object).reindex(range(1, count + 1)).ffill().fillna("")
            points += filled.drop(list(dict(stated)), errors="ignore").items()
    if any(not 1 <= position <= count for position, _ in points):
        raise ValueError("a point lies outside its period")
    domains = (root.findtext("area_Domain.mRID"), root.findtext("controlArea_Domain.mRID"))
    zone = next(filter(None, domains), "").strip() or text(series, "in_Domain.mRID")
    contract = series.findtext("contract_MarketAgreement.type", DAY_AHEAD).strip()
    sequence = series.findtext("classificationSequence_AttributeInstanceComponent.position", "1").strip()
    shared = {
        "area": _zone(zone),
        "unit": f"{text(series, 'currency_Unit.name')}/{text(series, 'price_Measure_Unit.name')}",
        "auction": "imbalance"
        if tag != "price.amount"
        else "day-ahead"
        if contract == DAY_AHEAD
        else "intraday",
        "sequence": f"sequence {sequence}",
        "resolution": resolution,
    }
    return [{"time": start + (position - 1) * step, "price": price, **shared} for position, price in points]
