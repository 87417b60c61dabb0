"""Numbers that stand for a missing value."""

import re
from collections.abc import Iterable

import numpy as np

from forecast.series import vocabulary
from hydroplan_base import Array, Mask, without_accents

FAR = 3  # how many times beyond all other values a code must lie to be evident
_MACHINE_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648)
_NUMBER = r"(?P<code>-?\d+(?:[.,]\d+)?)(?![-.:/]?\d)"
_DECLARATIONS = (
    re.compile(rf"(?<![a-z])(?:{vocabulary.MISSING})(?P<between>\D{{0,40}}?){_NUMBER}"),
    re.compile(rf"(?<![\w.,:-]){_NUMBER}(?P<between>\D{{1,30}}?)(?<![a-z])(?:{vocabulary.MISSING})(?![a-z])"),
)


def declared_codes(remarks: Iterable[str]) -> list[float]:
    """From text such as `Fehlwerte: -777` or `-1 = missing`. `Missing values: 3` counts them instead."""
    codes = []
    for remark in remarks:
        text = without_accents(remark).casefold().replace("_", " ").replace("−", "-")
        for match in (match for pattern in _DECLARATIONS for match in pattern.finditer(text)):
            code, between = float(match["code"].replace(",", ".")), match["between"]
            marked = re.search(rf"\b(?:{vocabulary.MARKED_AS})\b", between)
            equated = match.start("code") == match.start() and between.strip() == "="
            if code < 0 or (code >= 99 and _looks_like_a_code(code)) or marked or equated:
                codes.append(code)
    return codes


def evident_codes(values: Array, lowest: float, highest: float) -> Mask:
    """Where a number such as -888 or 99999 lies outside `lowest` to `highest`, and far beyond the others."""
    outside = np.unique(values[(values < lowest) | (values > highest)])
    suspect = np.isin(values, [value for value in outside if _looks_like_a_code(value)])
    others = values[~suspect & ~np.isnan(values)]
    return suspect & ((values < FAR * others.min(initial=0)) | (values > FAR * others.max(initial=0)))


def _looks_like_a_code(value: float) -> bool:
    repeated = re.fullmatch(r"([789])\1*(\.\1+)?", f"{abs(value):.12g}")
    return bool(repeated) or abs(value) in _MACHINE_LIMITS or abs(value) >= 1e15
