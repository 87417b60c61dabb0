"""Units of any quantity."""

import re

from forecast.readers.flow_units import FLOW, PER_AREA
from forecast.readers.price_units import ANY_MONEY, ENERGY
from forecast.readers.unit_words import MULTIPLE, PER, TIME, unit_words

_OTHER_UNITS = (
    r"[kmgt]wh?|mm|cm|m|moh|masl|ft|feet|%|°|° c|deg ?c|mm3|hm3|m3|he|min|h|km2|te|mgd|af|acre (?:ft|feet)"
)


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more."""
    normalised = unit_words(text).strip(", ")
    price = rf"(?:{MULTIPLE} |[kmt])?{ANY_MONEY}(?: (?:{PER} )?{ENERGY}(?: (?:{PER} )?h)?| / \S+)?"
    other = rf"(?:{MULTIPLE} )?(?:{_OTHER_UNITS})(?: (?:{PER} )?(?:{TIME}|km2)| / \S+)?"
    return bool(re.fullmatch(rf"{FLOW.pattern}(?: {PER_AREA})?|{price}|{other}|\S+ / {ENERGY}", normalised))


def stated_units(text: str, pattern: str) -> list[str]:
    """Its words that match the pattern, but for those in a rate, or in an amount: `40 MW`, `(MW) 40`."""
    normalised = FLOW.sub(",", unit_words(text))
    return re.findall(rf"(?<!\S)(?<!\d )(?<!/ )(?:{pattern})(?!\S)(?! , \d)", normalised)
