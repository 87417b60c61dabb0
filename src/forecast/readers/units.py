"""Units, from the words of a header or a title."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from forecast import vocabulary
from forecast.names import says, words

CUBIC_FOOT_M3 = 0.3048**3

# A hundredth comes with its currency where the name tells it.
_MONEY = {
    r"(?:eur |€ |euro ?)?(?:cents?|ct|snt|sent+ia?)(?: eur)?|(?:eur |€ )?c(?= (?:per |/ )?kwh)|eurc": (
        "EUR",
        0.01,
    ),
    r"eur|euro[sa]?|€": ("EUR", 1),
    **{code: (code.upper(), 1) for code in ("nok", "sek", "dkk", "isk", "chf", "pln", "czk", "huf", "ron")},
    r"gbp|£": ("GBP", 1),
    r"usd|cad|aud|nzd|\$": ("dollars", 1),
    r"ore": ("kronor", 0.01),
    r"kr(?! sand)|kronor|kroner|kronen|crowns|kruunu\w*": ("kronor", 1),
}
_ENERGY_MWH = {"kwh": 1e-3, "mwh": 1, "gwh": 1e3, "kw": 1e-3, "mw": 1}
_MULTIPLES = {
    r"1000|thousands?(?: of)?|tusen(?:tals)?|tusind|tausend|tsd|tuhat(?:ta)?": 1e3,
    r"1000000|mill(?:ions?(?: of)?|ione[nr])?|milj(?:on(?:er)?|oonaa?)?|mio|mln": 1e6,
}
_VOLUMES_M3 = {
    r"[mh]m ?3": 1e6,
    r"dam ?3|ml|megalit(?:er|re)s?": 1e3,
    r"m ?3|cbm|cubic met(?:er|re)s?|kubikk?meter|kuutio(?:ta|metria)?": 1,
    r"ft ?3|cu ft|cubic f(?:ee|oo)t": CUBIC_FOOT_M3,
    r"l|lit(?:er|re)s?|litraa?": 1e-3,
}
_SECONDS = {
    r"s|se[ck]|seconds?|sekund(?:e[nt]?)?|sekunnissa": 1,
    r"min|minute?|minutt": 60,
    r"h|hr|hour|t|time|tim(?:me)?|tunti|tunnissa|std|stunde": 3600,
    r"d|day|dag|dygn|dogn|vrk|vuorokau\w+|paiva(?:ssa)?|tag": 86400,
    r"week|wk|uke|vecka|viikko|viikossa|vko|woche": 7 * 86400,
}
_FLOW_NAMES = {"cumecs?": 1, "cfs|cusecs?": CUBIC_FOOT_M3, "kcfs": 1000 * CUBIC_FOOT_M3}
_OTHER_UNITS = (
    r"[kmgt]wh?|mm|cm|m|moh|masl|ft|feet|%|°|° c|deg ?c|mm3|hm3|m3|he|min|h|km2|te|mgd|af|acre (?:ft|feet)"
)

_SPELLED_ENERGY = re.compile(r"(kilo|mega|giga)wat+s?([- ]?(?:hour|t?im|stund|i?tun)\w*)?", re.IGNORECASE)
_MARKS = {"/": "/"} | dict.fromkeys("*×·", "x") | dict.fromkeys(";:()[],", ",")

# Patterns for text from `_spoken`.
_PER = r"(?:/|per|pr|pro|je|i)"
_MULTIPLE, _VOLUME, _TIME, _ENERGY, _ANY_MONEY = (
    f"(?:{'|'.join(table)})" for table in (_MULTIPLES, _VOLUMES_M3, _SECONDS, _ENERGY_MWH, _MONEY)
)
_FLOW = re.compile(
    rf"(?<!\S)(?:(?P<multiple>{_MULTIPLE}) ?)?"
    rf"(?:(?P<volume>{_VOLUME}) ?(?:{_PER} )?(?P<time>{_TIME})(?: 1)?"
    rf"|(?P<name>{'|'.join(_FLOW_NAMES)}))(?!\S)"
)
_SCALED_BEFORE = (
    r"(?:(?:^|, |\b(?:in|i|x) )(?:10+|0 0*1|x10+)"
    r"|\b(?:billions?|mrd|bn|milli?ard\w*|hundred\w*|k|tenths?(?: of)?))"
)
_SCALED_AFTER = r"(?:, )?(?:x ?\d+|/ \d+|in (?:thousand|million)s)"
_PER_AREA = rf"(?:, )?(?:{_PER} |x |og |och )?(?:km ?2|ha|m2|sq|square|kvadrat\w*|nelio\w*)"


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
    """`m3s` is what one of it is in m³/s, and None where the unit is only partly understood."""

    name: str
    m3s: float | None


def price_units(texts: Iterable[str]) -> set[PriceUnit]:
    """Those of the first text that names a currency. It may take the amount of energy from any of them."""
    spoken = [_spoken(text) for text in texts]
    energy = re.compile(rf"(?<!\S)({_ENERGY})(?!\S)")
    for text in spoken:
        if money := _money(text):
            per = next((found for other in (text, *spoken) if (found := energy.findall(other))), None)
            return {
                PriceUnit(currency, worth / _ENERGY_MWH[amount], not amount.endswith("h"))
                for currency, worth in money
                for amount in per or ["mwh" if worth == 1 else "kwh"]
            }
    return set()


def partial_price_unit(text: str) -> str | None:
    """The words of a unit that `price_units` would take for less than they say, such as kEUR or EUR/GJ."""
    patterns = [
        rf"(?:{_MULTIPLE}|{_SCALED_BEFORE}) {_ANY_MONEY}|[kmt](?:eur|sek|nok|dkk|kr)|[mt] €",
        rf"{_ANY_MONEY} / (?!(?:, )?{_ENERGY}(?!\S))\S+|{_ANY_MONEY} {_PER} (?:10+ \S+|wh|twh|gj|t|tonne?)",
        rf"{_ANY_MONEY}(?: {_PER})?(?: {_ENERGY})? {_SCALED_AFTER}",
        rf"{_ENERGY} / (?!(?:h|hr|hour|t|time|timme)(?!\S))(?:{_TIME}|a|year|ar|month)",
    ]
    spoken = _spoken(text)
    if not _money(spoken):  # a currency that we do not know
        patterns.append(rf", (?!(?:{vocabulary.PRICE}) )\S+ / {_ENERGY}")
    found = re.search(rf"(?<!\S)(?:{'|'.join(patterns)})(?!\S)", spoken)
    return _as_written(found[0]) if found else None


def flow_units(text: str) -> set[FlowUnit]:
    spoken, found = _spoken(text), {}
    for match in _FLOW.finditer(spoken):
        m3s = _in_m3s(match)
        found[m3s] = FlowUnit("m³/s" if m3s == 1 else _as_written(match[0]), m3s)
    # A volume for some other time, such as a month.
    rest = _FLOW.sub(",", spoken)
    if other := re.search(rf"(?<!\S)(?!l ){_VOLUME} {_PER} \S+|(?<!\S)l / , \S+", rest):
        found[None] = FlowUnit(_as_written(other[0]), None)
    return set(found.values())


def noted_flow_units(text: str) -> set[FlowUnit]:
    """In a title or a note, where `200 l/s` may be an amount. That leaves a doubt, unless it is in m³/s."""
    spoken = _spoken(text)
    amounts = [
        flow
        for flow in _FLOW.finditer(spoken)
        if re.search(r"\d $", spoken[: flow.start()]) and _in_m3s(flow)
    ]
    for flow in reversed(amounts):
        spoken = f"{spoken[: flow.start()]},{spoken[flow.end() :]}"
    return flow_units(spoken) or {FlowUnit(flow[0], None) for flow in amounts if _in_m3s(flow) != 1}


def is_rate(text: str) -> bool:
    """Whether the text is some amount for each unit of time, such as gal/min."""
    return bool(re.fullmatch(rf"[^,]+ / {_TIME}", _spoken(text)))


def is_per_area(text: str) -> bool:
    spoken = _spoken(text).replace("/ , ", "/ ")
    return any(re.match(rf" {_PER_AREA}(?!\S)", spoken[flow.end() :]) for flow in _FLOW.finditer(spoken))


def stated_units(text: str, pattern: str) -> list[str]:
    """Its words that match the pattern, but for those in a rate, or in an amount: `40 MW`, `(MW) 40`."""
    spoken = _FLOW.sub(",", _spoken(text))
    return re.findall(rf"(?<!\S)(?<!\d )(?<!/ )(?:{pattern})(?!\S)(?! , \d)", spoken)


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more."""
    spoken = _spoken(text).strip(", ")
    price = rf"(?:{_MULTIPLE} |[kmt])?{_ANY_MONEY}(?: (?:{_PER} )?{_ENERGY}(?: (?:{_PER} )?h)?| / \S+)?"
    other = rf"(?:{_MULTIPLE} )?(?:{_OTHER_UNITS})(?: (?:{_PER} )?(?:{_TIME}|km2)| / \S+)?"
    return bool(re.fullmatch(rf"{_FLOW.pattern}(?: {_PER_AREA})?|{price}|{other}|\S+ / {_ENERGY}", spoken))


def without_flow_unit(header: str) -> str:
    """`Rebnis` of `Rebnis (m³/s)`, `Rebnis, m3/s` or `Rebnis_m3s`."""
    for edge in re.finditer(r"[\s,_(\[]+", header):
        if _FLOW.fullmatch(re.sub("^in? ", "", _spoken(header[edge.end() :]).strip(", "))):
            return header[: edge.start()]
    return header


def names_energy(text: str) -> bool:
    return says(text, "[kmgt]wh?")


def _spoken(text: str) -> str:
    """Its `words`, with `/` for a slash, `x` for times, and a comma where a phrase ends."""
    text = re.sub(
        r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?6|10⁶|1[eE]\+?0?6|1[ ,.'\u2019]000[ ,.'\u2019]000)(?!\d)",
        " 1000000 ",
        text,
    )
    text = re.sub(
        r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?3|10³|1[eE]\+?0?3|1[ ,.'\u2019]000)(?!\d)|'000", " 1000 ", text
    )
    text = _SPELLED_ENERGY.sub(lambda unit: f"{unit[1][0]}w{'h' if unit[2] else ''}".lower(), text)
    tokens = []
    for part in re.split(r"([/;:()\[\]]|[*×·](?= ?\d)|,(?!\d))", text):
        tokens += [_MARKS[part]] if part in _MARKS else words(part)
    return re.sub("(?:, )+,", ",", " ".join(tokens))


def _as_written(spoken: str) -> str:
    return re.sub(" (?:/|per) ", "/", spoken).strip(", ")


def _in_m3s(flow: re.Match[str]) -> float | None:
    before, after = flow.string[: flow.start()], flow.string[flow.end() :]
    if re.search(rf"{_SCALED_BEFORE} $", before) or re.match(
        rf" (?:{_SCALED_AFTER}|{_PER_AREA})(?!\S)", after
    ):
        return None
    seconds = _look_up(_SECONDS, flow["time"]) if flow["time"] else 1
    # "1000 m3/s" is as often an amount. An unknown word in brackets before m3/day is often a multiple.
    if seconds == 1 and (flow["multiple"] or "").isdigit():
        return None
    if seconds > 1 and re.search(rf", (?!(?:in|i|mean|local|daily|{vocabulary.FLOW}) $)[^\s,]+ $", before):
        return None
    volume = _look_up(_FLOW_NAMES, flow["name"]) if flow["name"] else _look_up(_VOLUMES_M3, flow["volume"])
    return volume * (_look_up(_MULTIPLES, flow["multiple"]) if flow["multiple"] else 1) / seconds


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
