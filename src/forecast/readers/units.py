"""Units, from the words of a header or a title."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from forecast.names import says, words

CUBIC_FOOT_M3 = 0.3048**3

# A hundredth comes with its currency where the name tells it.
_MONEY = {
    r"(?:eur |€ |euro ?)?(?:cents?|ct|snt)(?: eur)?|(?:eur |€ )?c(?= (?:per )?kwh)|eurc": ("EUR", 0.01),
    r"eur|euros?|€": ("EUR", 1),
    **{code: (code.upper(), 1) for code in ("nok", "sek", "dkk", "isk", "chf", "pln", "czk", "huf", "ron")},
    r"gbp|£": ("GBP", 1),
    r"usd|cad|aud|nzd|\$": ("dollars", 1),
    r"ore": ("kronor", 0.01),
    r"kr|kronor|kroner": ("kronor", 1),
}
_ENERGY_MWH = {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "kw": 1e-3, "mw": 1}
_VOLUMES_M3 = {
    r"mm3|hm3|mill(?:ion)? m3": 1e6,
    r"(?:1000|thousand) m3": 1e3,
    r"m ?3|cubic met(?:er|re)s?|kubikmeter": 1,
    r"ft ?3|cu ft|cubic f(?:ee|oo)t": CUBIC_FOOT_M3,
    r"l|lit(?:er|re)s?": 1e-3,
}
_SECONDS = {r"s|se[ck]|second|sekund": 1, r"min": 60, r"h|hr|hour": 3600, r"d|day|dygn|dogn": 86400}
_FLOW_NAMES = {"cumecs?": 1, "cfs|cusecs?": CUBIC_FOOT_M3, "kcfs": 1000 * CUBIC_FOOT_M3}
_FLOW = re.compile(
    rf"(?<!\S)(?:({'|'.join(_VOLUMES_M3)}) ?(?:per |pr )?({'|'.join(_SECONDS)})(?: 1)?"
    rf"|({'|'.join(_FLOW_NAMES)}))(?!\S)"
)
_OTHER_UNITS = (
    r"[kmgt]wh?|mm|cm|m|moh|masl|ft|feet|%|°|° c|deg ?c|mm3|hm3|m3|he|min|h|km2|af|acre (?:ft|feet)"
)


class PriceUnit(NamedTuple):
    """One of it is `scale` of the currency per MWh, or for `capacity`, per MW and hour."""

    currency: str
    scale: float
    capacity: bool

    def __str__(self) -> str:
        known = {1: "{}/MWh", 1000: "{}/kWh", 10: "hundredths of {}/kWh"}
        text = known.get(round(self.scale), f"{self.scale:g} {{}}/MWh").format(self.currency)
        return text.removesuffix("h") if self.capacity else text


class FlowUnit(NamedTuple):
    name: str
    m3s: float


def price_units(texts: Iterable[str]) -> set[PriceUnit]:
    """Those of the first text that names a currency. It may take the amount of energy from any of them."""
    spoken = [" ".join(words(text)) for text in texts]
    energy = re.compile(rf"(?<!\S)({'|'.join(_ENERGY_MWH)})(?!\S)")
    for text in spoken:
        if money := _money(text):
            per = next((found for other in (text, *spoken) if (found := energy.findall(other))), None)
            return {
                PriceUnit(currency, worth / _ENERGY_MWH[amount], not amount.endswith("h"))
                for currency, worth in money
                for amount in per or ["mwh" if worth == 1 else "kwh"]
            }
    return set()


def flow_units(text: str) -> set[FlowUnit]:
    found = {}
    for match in _FLOW.finditer(" ".join(words(text))):
        volume, time, name = match.groups()
        m3s = (
            _look_up(_FLOW_NAMES, name) if name else _look_up(_VOLUMES_M3, volume) / _look_up(_SECONDS, time)
        )
        found[m3s] = FlowUnit("m³/s" if m3s == 1 else name or f"{volume}/{time}", m3s)
    return set(found.values())


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more."""
    spoken, money = " ".join(words(text)), "|".join(_MONEY)
    price = rf"(?:{money})(?: (?:per )?(?:{'|'.join(_ENERGY_MWH)})(?: h)?)?"
    other = rf"(?:{_OTHER_UNITS})(?: (?:per )?(?:{'|'.join(_SECONDS)}|week|km2))?"
    return bool(_FLOW.fullmatch(spoken) or re.fullmatch(f"{price}|{other}", spoken))


def without_flow_unit(header: str) -> str:
    """`Rebnis` of `Rebnis (m³/s)`, `Rebnis, m3/s` or `Rebnis_m3s`."""
    for edge in re.finditer(r"[\s,_(\[]+", header):
        if _FLOW.fullmatch(" ".join(words(header[edge.end() :])).removeprefix("in ")):
            return header[: edge.start()]
    return header


def names_energy(text: str) -> bool:
    return says(text, "[kmgt]wh?")


def _money(spoken: str) -> set[tuple[str, float]]:
    found = set()
    for pattern, money in _MONEY.items():
        spoken, count = re.subn(rf"(?<!\S)(?:{pattern})(?!\S)", "", spoken)
        if count:
            found.add(money)
    crowns = {currency for currency, _ in found} & {"NOK", "SEK", "DKK"}
    if len(crowns) == 1 and (kronor := [worth for currency, worth in found if currency == "kronor"]):
        crown = crowns.pop()
        return {money for money in found if money[0] not in (crown, "kronor")} | {(crown, min(kronor))}
    return found


def _look_up(table: Mapping[str, float], text: str) -> float:
    return next(value for pattern, value in table.items() if re.fullmatch(pattern, text))
