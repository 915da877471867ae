"""Market data placed on a clock, so that row t holds only what was known at bar t."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from data_feeds.arrays import NEVER, Bools, Floats, Ints, day_numbers, read_only, to_dates
from data_feeds.errors import DataError, suggest
from data_feeds.field import Field, describe_column
from data_feeds.market import MarketData


@dataclass(frozen=True)
class Panel:
    """One field as read-only arrays of bars by columns."""

    columns: pd.Index
    last: Floats
    """The last value published, however old. NaN before the first."""
    current: Floats
    """The same, but NaN once the value is past its age limit."""
    fresh: Bools
    """Whether the value was published since the bar before."""
    closing: Bools
    """Whether it is fresh and from the field's latest day, which on a weekly clock is not the same."""

    @cached_property
    def fresh_only(self) -> Floats:
        return self.last if self.fresh.all() else read_only(np.where(self.fresh, self.last, np.nan))

    def take(self, positions: Ints) -> "Panel":
        if np.array_equal(positions, np.arange(len(self.columns))):
            return self
        last, current = (read_only(array.take(positions, axis=1)) for array in (self.last, self.current))
        fresh, closing = (read_only(array.take(positions, axis=1)) for array in (self.fresh, self.closing))
        return Panel(self.columns[positions], last, current, fresh, closing)


class Timeline:
    """A market seen from the bars of a clock. `opening` is the day of the bar before the first."""

    def __init__(self, market: MarketData, days: Ints, opening: int) -> None:
        self.market = market
        self.days = days
        self.previous_days: Ints = np.concatenate([[opening], days[:-1]])
        self.dates = to_dates(days)
        self._panels: dict[str, Panel] = {}

    def __len__(self) -> int:
        return len(self.days)

    def since(self, row: int) -> "Timeline":
        return self if row == 0 else Timeline(self.market, self.days[row:], int(self.days[row - 1]))

    @property
    def years(self) -> Floats:
        """The length of each bar, ACT/365."""
        return (self.days - self.previous_days) / 365.0

    def panel(self, key: str, columns: Sequence[Hashable] | None = None) -> Panel:
        """A field on the clock: all of it, or the given columns in that order."""
        if key not in self._panels:
            self._panels[key] = self.align(self.market.field(key))
        panel = self._panels[key]
        return panel if columns is None else panel.take(locate(key, panel.columns, columns))

    def align(self, field: Field) -> Panel:
        present = ~np.isnan(field.values)
        if field.known.shape[1] == 1 and np.array_equal(field.known[:, 0], self.days) and present.all():
            return Panel(field.columns, field.values, field.values, read_only(present), present)
        # Each value lands on the first bar at or after its publication; the latest described date wins.
        source = np.full((len(self) + 1, len(field.columns)), -1, dtype=np.int64)
        bars = np.broadcast_to(np.searchsorted(self.days, field.known), present.shape)
        rows, columns = np.nonzero(present)
        np.maximum.at(source.reshape(-1), bars[rows, columns] * source.shape[1] + columns, rows)
        source = np.maximum.accumulate(source[:-1], axis=0)

        across = np.arange(len(field.columns))
        # Row -1, for "nothing published yet", reads the appended row.
        last = np.vstack([field.values, np.full(len(across), np.nan)])[source, across]
        known = np.vstack([np.broadcast_to(field.known, present.shape), np.full(len(across), -NEVER)])[source, across]
        fresh = known > self.previous_days[:, None]
        closing = fresh & (known == known.max(axis=1, keepdims=True, initial=-NEVER))
        current = np.where(fresh | (self.days[:, None] - known <= field.max_age), last, np.nan)
        return Panel(field.columns, read_only(last), read_only(current), read_only(fresh), read_only(closing))

    def credit_events(self, names: Sequence[str]) -> tuple[Ints, Ints, Floats]:
        """For each name, the day of its credit event, the day of its auction (or `NEVER`), and the recovery."""
        events = self.market.credit_events
        if events.empty:
            return np.full(len(names), NEVER), np.full(len(names), NEVER), np.full(len(names), np.nan)
        events = events.set_index("name").reindex(list(names))
        event, auction = (
            np.where(events[column].isna(), NEVER, day_numbers(events[column]))
            for column in ("event_date", "auction_date")
        )
        return event, auction, events["recovery"].to_numpy(dtype=float)


def locate(key: str, available: pd.Index, wanted: Sequence[Hashable]) -> Ints:
    """The positions of columns in a field, or an error that names the first one missing."""
    positions = {column: position for position, column in enumerate(available)}
    for column in wanted:
        if column not in positions:
            label = describe_column(column)
            raise DataError(f"Field '{key}' has no column '{label}'. {suggest(label, map(describe_column, available))}")
    return np.array([positions[column] for column in wanted], dtype=np.int64)
