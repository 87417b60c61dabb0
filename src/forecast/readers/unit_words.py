"""The words that all units share. The patterns here and in the other units' modules match `unit_words`."""

import re
from collections.abc import Iterable, Mapping

from hydroplan_base import words


def any_of(patterns: Iterable[str]) -> str:
    return f"(?:{'|'.join(patterns)})"


MULTIPLES = {
    r"1000|thousands?(?: of)?|tusen(?:tals)?|tusind|tausend|tsd|tuhat(?:ta)?": 1e3,
    r"1000000|mill(?:ions?(?: of)?|ione[nr])?|milj(?:on(?:er)?|oonaa?)?|mio|mln": 1e6,
}
SECONDS = {
    r"s|se[ck]|seconds?|sekund(?:e[nt]?)?|sekunnissa": 1,
    r"min|minute?|minutt": 60,
    r"h|hr|hour|t|time|tim(?:me)?|tunti|tunnissa|std|stunde": 3600,
    r"d|day|dag|dygn|dogn|vrk|vuorokau\w+|paiva(?:ssa)?|tag": 86400,
    r"week|wk|uke|vecka|viikko|viikossa|vko|woche": 7 * 86400,
}
MULTIPLE = any_of(MULTIPLES)
TIME = any_of(SECONDS)
PER = r"(?:/|per|pr|pro|je|i)"
SCALED_BEFORE = (
    r"(?:(?:^|, |\b(?:in|i|x) )(?:10+|0 0*1|x10+)"
    r"|\b(?:billions?|mrd|bn|milli?ard\w*|hundred\w*|k|tenths?(?: of)?))"
)
SCALED_AFTER = r"(?:, )?(?:x ?\d+|/ \d+|in (?:thousand|million)s)"
_MILLION = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?6|10⁶|1[eE]\+?0?6|1(?:[ ,.'\u2019]000){2})(?!\d)")
_THOUSAND = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?3|10³|1[eE]\+?0?3|1[ ,.'\u2019]000)(?!\d)|'000")
_SPELLED_ENERGY = re.compile(r"(kilo|mega|giga)wat+s?([- ]?(?:hour|t?im|stund|i?tun)\w*)?", re.IGNORECASE)
_MARKS = {"/": "/"} | dict.fromkeys("*×·", "x") | dict.fromkeys(";:()[],", ",")


def unit_words(text: str) -> str:
    """Its `words`, with `/` for a slash, `x` for times, and a comma where a phrase ends."""
    text = _THOUSAND.sub(" 1000 ", _MILLION.sub(" 1000000 ", text))
    text = _SPELLED_ENERGY.sub(lambda unit: f"{unit[1][0]}w{'h' if unit[2] else ''}".lower(), text)
    tokens = []
    for part in re.split(r"([/;:()\[\]]|[*×·](?= ?\d)|,(?!\d))", text):
        tokens += [_MARKS[part]] if part in _MARKS else words(part)
    return re.sub("(?:, )+,", ",", " ".join(tokens))


def as_written(normalised: str) -> str:
    return re.sub(" (?:/|per) ", "/", normalised).strip(", ")


def look_up(table: Mapping[str, float], text: str) -> float:
    return next(value for pattern, value in table.items() if re.fullmatch(pattern, text))
