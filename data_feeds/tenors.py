"""Tenors in the spellings that vendors use."""

import re

from data_feeds.errors import ConfigError

_TENOR = re.compile(
    r"(?:(?:par|cds|conv)?[ _]?(?:spread|upfront|cds)[ _]?)?"
    r"(?P<count>\d{1,3}(?:\.\d+)?)[ _-]?(?P<unit>y|yrs?|years?|m|mos?|mths?|months?)",
    re.IGNORECASE,
)


def parse_tenor(text: object) -> int | None:
    """The months in `5Y`, `5 Yr`, `60M` or `Spread5y`; None when the text is no tenor."""
    match = _TENOR.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None:
        return None
    months = float(match["count"]) * (12 if match["unit"][0] in "yY" else 1)
    return int(months) if months >= 1 and months.is_integer() else None


def tenor_months(text: object) -> int:
    months = parse_tenor(text)
    if months is None:
        raise ConfigError(f"{text!r} is not a tenor. Write it like '6M' or '5Y'.")
    return months


def tenor_label(months: int) -> str:
    """The one spelling used inside: `6M`, `18M`, `5Y`."""
    return f"{months // 12}Y" if months % 12 == 0 else f"{months}M"
