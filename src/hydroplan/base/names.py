"""Names as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Letters that Unicode does not take apart.
_PLAIN = str.maketrans({"ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "ð": "d", "þ": "th", "ł": "l", "đ": "d"})
# As in spotPrice, UpPrice and DAPrice, but not in kWh, MWh or mFRR.
_BETWEEN_WORDS = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])(?!Wh)")
_FORMULA = re.compile(r"(?!-[\d.]+$)'*[=+\-@\t\r]")


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=10_000)  # a name is matched against many others
def folded(name: str) -> str:
    """The same for spellings that differ only in case, spaces, Unicode form or accents."""
    return "".join(without_accents(name.casefold()).replace("_", " ").split())


def matching(name: str, known: Iterable[str]) -> str | None:
    """The known name that is spelled the same, or else the only one that folds the same."""
    alike = [other for other in known if folded(other) == folded(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def words(text: str) -> list[str]:
    """The words of a header or a title, in lower case and without accents. SpotPriceEUR has three."""
    return _spelled_out(text).split()


@lru_cache(maxsize=10_000)  # a header is matched against many patterns
def _spelled_out(text: str) -> str:
    spaced = _BETWEEN_WORDS.sub(" ", without_accents(text))
    return " ".join(re.findall(r"[^\W_]+|[€$£%°]", spaced.casefold()))


def mentions(text: str, phrase: str) -> bool:
    """Whether some words in a row spell the phrase, spaces and punctuation aside."""
    letters = " ?".join(map(re.escape, "".join(words(phrase))))
    return bool(letters and re.search(rf"(?<!\S){letters}(?!\S)", _spelled_out(text)))


def says(text: str, pattern: str) -> bool:
    """Whether the pattern matches whole `words` of the text."""
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", _spelled_out(text)))


def is_named(header: str, pattern: str) -> bool:
    """Whether the pattern matches all the words of a header, brackets aside."""
    return bool(re.fullmatch(pattern, " ".join(words(split_unit(header)[0]))))


def split_unit(header: str) -> tuple[str, str]:
    """A header's name, and what stands in brackets at its end."""
    match = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", header, re.DOTALL)
    return (match[1], match[2]) if match else (header, "")


def as_spreadsheet_text(name: str) -> str:
    """The name, with an apostrophe before whatever a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_spreadsheet_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
