"""When bars happen, and on which of them a strategy decides."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from accounting.dates import split_months
from data_feeds import ConfigError, DataError, MarketData, Timeline
from data_feeds.arrays import NEVER, Bools, DateLike, Ints, day_numbers, to_date
from data_feeds.errors import require_choice

Clock: TypeAlias = Literal["daily", "weekly"]
Schedule: TypeAlias = str | Iterable[DateLike]

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SCHEDULES = ("daily", "weekly", "monthly", "quarterly", *WEEKDAYS)
_FIRST_MONDAY = 4
_FRIDAY = _FIRST_MONDAY + 4


def build_timeline(market: MarketData, fields: Iterable[str], clock: Clock, end: pd.Timestamp | None) -> Timeline:
    """Daily: a bar on each date when one of `fields` is published. Weekly: a bar on each Friday."""
    days = np.unique(np.concatenate([market.field(key).known.ravel() for key in fields]))
    days = days[days < NEVER]
    if clock == "weekly" and len(days):
        days = np.arange(days[0] + (_FRIDAY - days[0]) % 7, days[-1] + 1, 7)
    if not len(days):
        raise DataError(f"The quotes span no {clock} bar. Supply more data.")
    if end is not None:
        if day_numbers(end) < days[0]:
            raise ConfigError(f"end is {end.date()}, but the first bar is on {np.datetime64(int(days[0]), 'D')}.")
        days = days[days <= day_numbers(end)]
    return Timeline(market, days, opening=int(days[0]) - (7 if clock == "weekly" else 1))


def frequency(days: Ints) -> tuple[str, int]:
    """The name of the bars' spacing, and the periods per year by which statistics are annualised."""
    gap = float(np.median(np.diff(days))) if len(days) > 1 else 1.0
    if gap <= 4:
        weekend_share = float(((days - _FIRST_MONDAY) % 7 >= 5).mean())
        return "daily", 365 if weekend_share > 0.25 else 252
    if 6 <= gap <= 8:
        return "weekly", 52
    if 27 <= gap <= 33:
        return "monthly", 12
    return f"{gap:g}-day", max(1, round(365.25 / gap))


def decision_bars(schedule: Schedule, timeline: Timeline, first: int) -> Bools:
    """Which bars from `first` on are decisions. It looks only backwards: a period is acted on when it opens."""
    days, before = timeline.days[first:], timeline.previous_days[first:]
    if not isinstance(schedule, str):
        if not isinstance(schedule, Iterable):
            raise ConfigError(f"schedule must be one of {', '.join(SCHEDULES)} or a list of dates, not {schedule!r}.")
        dates = np.sort(day_numbers([to_date(date, "A date in the schedule") for date in schedule]))
        return np.searchsorted(dates, days, side="right") > np.searchsorted(dates, before, side="right")
    require_choice("schedule", schedule, SCHEDULES)
    due: Bools = _period(schedule, days) != _period(schedule, before)
    due[0] |= schedule not in WEEKDAYS
    return due


def _period(schedule: str, days: Ints) -> Ints:
    if schedule == "daily":
        return days
    if schedule in ("monthly", "quarterly"):
        return split_months(days)[0] // (1 if schedule == "monthly" else 3)
    return (days - _FIRST_MONDAY - (0 if schedule == "weekly" else WEEKDAYS.index(schedule))) // 7
