"""Units of price: money for each unit of energy or power."""

import re
from typing import NamedTuple

from forecast.readers.unit_words import (
    MULTIPLE,
    PER,
    SCALED_AFTER,
    SCALED_BEFORE,
    TIME,
    any_of,
    as_written,
    unit_words,
)
from forecast.series import vocabulary
from hydroplan_base import says

_CENTS = r"(?:eur |€ |euro ?)?(?:cents?|ct|snt|sent+ia?)(?: eur)?|(?:eur |€ )?c(?= (?:per |/ )?kwh)|eurc"
_MONEY = {
    _CENTS: ("EUR", 0.01),
    r"eur|euro[sa]?|€": ("EUR", 1),
    **{code: (code.upper(), 1) for code in ("nok", "sek", "dkk", "isk", "chf", "pln", "czk", "huf", "ron")},
    r"gbp|£": ("GBP", 1),
    r"usd|cad|aud|nzd|\$": ("dollars", 1),
    r"ore": ("kronor", 0.01),
    r"kr(?! sand)|kronor|kroner|kronen|crowns|kruunu\w*": ("kronor", 1),
}
_ENERGY_MWH = {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "kw": 1e-3, "mw": 1}
ENERGY = any_of(_ENERGY_MWH)
ANY_MONEY = any_of(_MONEY)


class PriceUnit(NamedTuple):
    """A unit of price, such as öre/kWh.

    One of it is `scale` of the currency per MWh, or for `capacity`, per MW and hour.
    """

    currency: str
    scale: float
    capacity: bool

    def __str__(self) -> str:
        known = {1: "{}/MWh", 1000: "{}/kWh", 10: "hundredths of {}/kWh"}
        text = known.get(round(self.scale), f"{self.scale:g} {{}}/MWh").format(self.currency)
        return text.removesuffix("h") if self.capacity else text


def price_units(*texts: str) -> set[PriceUnit]:
    """Those of the first text that names a currency. It may take the amount of energy from any of them."""
    normalised = [unit_words(text) for text in texts]
    energy = re.compile(rf"(?<!\S)({ENERGY})(?!\S)")
    for text in normalised:
        if money := _money(text):
            per = next((found for other in (text, *normalised) if (found := energy.findall(other))), None)
            return {
                PriceUnit(currency, worth / _ENERGY_MWH[amount], not amount.endswith("h"))
                for currency, worth in money
                for amount in per or ["mwh" if worth == 1 else "kwh"]
            }
    return set()


def partial_price_unit(text: str) -> str | None:
    """The words of a unit that `price_units` would take for less than they say, such as kEUR or EUR/GJ."""
    patterns = [
        rf"(?:{MULTIPLE}|{SCALED_BEFORE}) {ANY_MONEY}|[kmt](?:eur|sek|nok|dkk|kr)|[mt] €",
        rf"{ANY_MONEY} / (?!(?:, )?{ENERGY}(?!\S))\S+|{ANY_MONEY} {PER} (?:10+ \S+|wh|twh|gj|t|tonne?)",
        rf"{ANY_MONEY}(?: {PER})?(?: {ENERGY})? {SCALED_AFTER}",
        rf"{ENERGY} / (?!(?:h|hr|hour|t|time|timme)(?!\S))(?:{TIME}|a|year|ar|month)",
    ]
    normalised = unit_words(text)
    if not _money(normalised):  # a currency that we do not know
        patterns.append(rf", (?!(?:{vocabulary.PRICE}) )\S+ / {ENERGY}")
    found = re.search(rf"(?<!\S)(?:{'|'.join(patterns)})(?!\S)", normalised)
    return as_written(found[0]) if found else None


def names_energy(text: str) -> bool:
    return says(text, "[kmgt]wh?")


def _money(normalised: str) -> set[tuple[str, float]]:
    found = set()
    for pattern, money in _MONEY.items():
        normalised, count = re.subn(rf"(?<!\S)(?:{pattern})(?!\S)", "", normalised)
        if count:
            found.add(money)
    crowns = {currency for currency, _ in found} & {"NOK", "SEK", "DKK"}
    if len(crowns) == 1 and (kronor := [worth for currency, worth in found if currency == "kronor"]):
        crown = crowns.pop()
        return {money for money in found if money[0] not in (crown, "kronor")} | {(crown, min(kronor))}
    return found
