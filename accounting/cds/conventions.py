"""Standard CDS terms and dates."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from accounting.dates import business_day, first_of_month, split_months
from data_feeds.arrays import Ints, day_numbers, read_only


@dataclass(frozen=True)
class Convention:
    """A region's standard coupons, and the recovery at which its quotes are converted."""

    coupons: tuple[float, ...]
    recovery: float


CONVENTIONS: Mapping[str, Convention] = MappingProxyType(
    {
        "north_america": Convention((0.01, 0.05), 0.40),
        "western_europe": Convention((0.0025, 0.01, 0.05, 0.10), 0.40),
        "emerging_europe": Convention((0.01, 0.05), 0.25),
        "latin_america": Convention((0.01, 0.05), 0.25),
        "asia_ex_japan": Convention((0.01, 0.05), 0.40),
        "japan": Convention((0.0025, 0.01, 0.05), 0.35),
    }
)

SETTLEMENT_DAYS = 3
_SEMIANNUAL_ROLLS_FROM = int(day_numbers("2015-12-21"))
_MARCH = 2


def _twentieth(months: Ints) -> Ints:
    return first_of_month(months) + 19


COUPON_DAYS = read_only(business_day(_twentieth(np.arange(-70 * 12 + _MARCH, 400 * 12, 3))))
"""Every coupon date from 1900 on: 20 March, June, September and December, moved off weekends."""


def last_coupon_day(days: Ints) -> Ints:
    return np.asarray(COUPON_DAYS[np.searchsorted(COUPON_DAYS, days, side="right") - 1])


def standard_maturity(days: Ints, tenor_months: Ints | int) -> Ints:
    """The on-the-run maturity: the latest roll date, plus the tenor, plus three months."""
    months, day_of_month = split_months(days)
    months = months - (day_of_month < 20)
    months_between_rolls = np.where(days >= _SEMIANNUAL_ROLLS_FROM, 6, 3)
    return _twentieth(months - (months - _MARCH) % months_between_rolls + tenor_months + 3)
