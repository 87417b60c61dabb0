"""Units of flow: a volume for each unit of time."""

import re
from typing import NamedTuple

from forecast.readers.unit_words import (
    MULTIPLE,
    MULTIPLES,
    PER,
    SCALED_AFTER,
    SCALED_BEFORE,
    SECONDS,
    TIME,
    any_of,
    as_written,
    look_up,
    unit_words,
)
from forecast.series import vocabulary

CUBIC_FOOT_M3 = 0.3048**3
_VOLUMES_M3 = {
    r"[mh]m ?3": 1e6,
    r"dam3|ml|megalit(?:er|re)s?": 1e3,
    r"m ?3|cbm|cubic met(?:er|re)s?|kubikk?meter|kuutio(?:ta|metria)?": 1,
    r"ft ?3|cu ft|cubic f(?:ee|oo)t": CUBIC_FOOT_M3,
    r"l|lit(?:er|re)s?|litraa?": 1e-3,
}
_FLOW_NAMES = {"cumecs?": 1, "cfs|cusecs?": CUBIC_FOOT_M3, "kcfs": 1000 * CUBIC_FOOT_M3}
_VOLUME = any_of(_VOLUMES_M3)
FLOW = re.compile(
    r"(?<!\S)(?!lt(?!\S))"  # Lithuania
    rf"(?:(?P<multiple>{MULTIPLE}) ?)?"
    rf"(?:(?P<volume>{_VOLUME}) ?(?:{PER} )?(?P<time>{TIME})(?: 1)?"
    rf"|(?P<name>{'|'.join(_FLOW_NAMES)}))(?!\S)"
)
PER_AREA = rf"(?:, )?(?:{PER} |x |og |och )?(?:km ?2|ha|m2|sq|square|kvadrat\w*|nelio\w*)"


class FlowUnit(NamedTuple):
    """A unit of flow, and its size in m³/s, which is None if it is only partly understood."""

    name: str
    m3s: float | None


def flow_units(text: str) -> set[FlowUnit]:
    normalised, found = unit_words(text), {}
    for match in FLOW.finditer(normalised):
        m3s = _in_m3s(match)
        found[m3s] = FlowUnit("m³/s" if m3s == 1 else as_written(match[0]), m3s)
    # A volume for some other time, such as a month.
    rest = FLOW.sub(",", normalised)
    if other := re.search(rf"(?<!\S)(?!l ){_VOLUME} {PER} \S+|(?<!\S)l / , \S+", rest):
        found[None] = FlowUnit(as_written(other[0]), None)
    return set(found.values())


def noted_flow_units(text: str) -> set[FlowUnit]:
    """In a title or a note, where `200 l/s` may be an amount. That leaves a doubt, unless it is in m³/s."""
    normalised = unit_words(text)
    numbered = [flow for flow in FLOW.finditer(normalised) if re.search(r"\d $", normalised[: flow.start()])]
    amounts = [flow for flow in numbered if _in_m3s(flow)]
    for flow in reversed(amounts):
        normalised = f"{normalised[: flow.start()]},{normalised[flow.end() :]}"
    return flow_units(normalised) or {FlowUnit(flow[0], None) for flow in amounts if _in_m3s(flow) != 1}


def is_rate(text: str) -> bool:
    """Whether the text is some amount for each unit of time, such as gal/min."""
    return bool(re.fullmatch(rf"[^,]+ / {TIME}", unit_words(text)))


def is_per_area(text: str) -> bool:
    normalised = unit_words(text).replace("/ , ", "/ ")
    endings = (normalised[flow.end() :] for flow in FLOW.finditer(normalised))
    return any(re.match(rf" {PER_AREA}(?!\S)", ending) for ending in endings)


def without_flow_unit(header: str) -> str:
    """`Rebnis` of `Rebnis (m³/s)`, `Rebnis, m3/s` or `Rebnis_m3s`."""
    for edge in re.finditer(r"[\s,_(\[]+", header):
        if FLOW.fullmatch(re.sub("^in? ", "", unit_words(header[edge.end() :]).strip(", "))):
            return header[: edge.start()]
    return header


def _in_m3s(flow: re.Match[str]) -> float | None:
    before, after = flow.string[: flow.start()], flow.string[flow.end() :]
    if re.search(rf"{SCALED_BEFORE} $", before) or re.match(rf" (?:{SCALED_AFTER}|{PER_AREA})(?!\S)", after):
        return None
    seconds = look_up(SECONDS, flow["time"]) if flow["time"] else 1
    if seconds == 1 and flow["multiple"]:  # as often an amount, or a station such as Old Mill
        return None
    # An unknown word in brackets before m3/day is often a multiple.
    if seconds > 1 and re.search(rf", (?!(?:in|i|mean|local|daily|{vocabulary.FLOW}) $)[^\s,]+ $", before):
        return None
    volume = look_up(_FLOW_NAMES, flow["name"]) if flow["name"] else look_up(_VOLUMES_M3, flow["volume"])
    return volume * (look_up(MULTIPLES, flow["multiple"]) if flow["multiple"] else 1) / seconds
