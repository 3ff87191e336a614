"""Tells text that is plainly not a set of levels. `title` names its column in messages."""

import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np

from .._common.checks import Index

# A number as spreadsheets write them, such as "1,5", "-1 200.50", "$3" or "12%".
NUMBER = re.compile(r"\s*[-+\u2212]?[$€£]?\s?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s?[%$€£]?\s*")
MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?(ember)?|oct(ober)?"
    "|(nov|dec)(ember)?)"
)
CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s?([ap]m)?\s?(z|utc|gmt|[a-z]{2,3}t|[-+]\d\d(:?\d\d)?)?"
DAYS = (
    r"(1[89]|2\d|99)\d\d[-/](0?[1-9]|1[0-2])",  # 2020-01
    r"\d{4}-w\d\d",  # 2020-W01
    rf"[a-z]{{3}}\s{MONTH}\s+\d\d?\s{CLOCK}\s?\d{{4}}",  # Mon Jan 1 10:00:00 2020
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",  # 2020-01-31
    r"\d\d?[-/.]\d\d?[-/.](\d\d){1,2}",  # 31.01.2020, 1/31/20
    rf"(\d\d?\.?[-\s]?)?{MONTH}[-\s.,]*(\d\d?(st|nd|rd|th)?,?\s)?(\d\d){{1,2}}",  # 31JAN20, Jan 31, 2020
)
DATE = re.compile(rf"\s*(([a-z]+,\s)?({'|'.join(DAYS)})([t,\s]+{CLOCK})?|{CLOCK})\s*", re.IGNORECASE)
# Python would read these as numbers: a postal code such as "01234", or a pair such as "1_2".
CODE = re.compile(r"\s*(0\d+|\d+(_\d+)+)\s*")
INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]+")
# So many of a column's distinct strings tell what they look like.
LOOKED_AT = 1000
# With fewer distinct strings, a column is not taken for an identifier.
LEAST_IDENTIFIERS = 20
IF_LEVELS = "If they are meant as levels, make the column categorical."


def require_levels(values: list[Any], counts: Index, title: str) -> None:
    """`counts` has the number of rows with each of the distinct `values`."""
    some = np.arange(0, len(values), 1 + len(values) // LOOKED_AT)

    def example(pattern: re.Pattern[str]) -> Any:
        """A value of that form, if half of the values have it, or half of the rows."""
        found = [k for k in some if pattern.fullmatch(str(values[k]))]
        is_usual = 2 * len(found) >= len(some) or 2 * counts[found].sum() > counts[some].sum()
        return values[found[0]] if is_usual else None

    if (date := example(DATE)) is not None:
        raise ValueError(
            f"{title} holds dates or times as text, such as {date!r}. Turn them into numbers, such as days "
            f"since some date, or drop the column. {IF_LEVELS}"
        )
    if example(NUMBER) is not None:
        strays = sorted((value for value in values if not is_number(value)), key=str)
        stray = min(strays, key=lambda value: NUMBER.fullmatch(str(value)) is not None)
        raise ValueError(
            f"{title} looks like numbers, but {stray!r} cannot be read as one. Correct such values, and "
            f"convert the column to numbers. {IF_LEVELS}"
        )
    if len(values) > max(LEAST_IDENTIFIERS, counts.sum() / 2):
        raise ValueError(
            f"{title} looks like an identifier: its {counts.sum()} rows have {len(values)} different values, "
            f"such as {values[0]!r}. Drop the column. {IF_LEVELS}"
        )
    require_one_spelling(values, title)


def require_no_codes(values: list[Any], title: str) -> None:
    """For text that can all be read as numbers."""
    if code := next((value for value in values if isinstance(value, str) and CODE.fullmatch(value)), None):
        raise ValueError(
            f"{title} holds text such as {code!r}, which may be codes or numbers. If they are numbers, "
            f"convert the column to numbers. {IF_LEVELS}"
        )


def require_one_spelling(values: list[Any], title: str) -> None:
    seen: dict[str, Any] = {}
    for value in values:
        if (first := seen.setdefault(folded(value), value)) is not value:
            raise ValueError(
                f"{title} has both {shown(first, value)} and {shown(value, first)}, which differ only in "
                "case, spaces or Unicode form. Spell them alike, or if they are two levels, make the column "
                "categorical."
            )


def require_new_levels(unseen: list[Any], levels: list[Any], title: str) -> None:
    """Values that are none of the `levels` of a fit must not be those in another type or spelling."""
    known, kinds = {folded(level): level for level in levels}, set(map(kind_of, levels))
    for value in unseen:
        if kind_of(value) not in kinds:
            raise TypeError(
                f"{title} holds {kind_of(value)}, such as {value!r}, but in fitting its levels were "
                f"{kind_of(levels[0])}, such as {levels[0]!r}. Convert it to that type."
            )
        if (level := known.get(folded(value))) is not None:
            raise ValueError(
                f"{title} has {shown(value, level)}, where it had {shown(level, value)} in fitting. Give it "
                "the same spelling and type."
            )


def kind_of(value: Any) -> str:
    if isinstance(value, (Real, np.bool_)):
        return "numbers"
    return "text" if isinstance(value, str) else f"values of type {type(value).__name__}"


def folded(value: Any) -> str:
    """What is left of a value without its case, spaces and Unicode form, or beyond single precision."""
    text = f"{value:.6e}" if isinstance(value, float) and value % 1 else str(value)
    return INVISIBLE.sub("", unicodedata.normalize("NFKC", text).casefold())


def shown(value: Any, other: Any) -> str:
    """With its code points too, if it looks just like the `other`."""
    look_alike = len({unicodedata.normalize("NFKC", repr(item)) for item in (value, other)}) == 1
    return f"{value!r} ({value!a})" if look_alike else repr(value)


def is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
