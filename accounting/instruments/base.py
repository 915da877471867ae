"""What an instrument must give the ledger: arrays of bars by instruments, per unit held."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from accounting.errors import PricingError
from data_feeds import ConfigError, Timeline
from data_feeds.arrays import Bools, Codes, Floats
from data_feeds.timeline import Panel

COMPONENTS = ("carry", "roll_down", "spread", "rates", "price", "default")


class Status(IntEnum):
    """The state of an instrument on a bar. Only `QUOTED` can be traded."""

    UNLISTED = 0
    """No quote yet."""
    QUOTED = 1
    STALE = 2
    """Marked at an earlier quote, within its age limit."""
    UNQUOTED = 3
    """Marked at a quote that is past its age limit."""
    DEFAULTED = 4
    """Between a credit event and its auction."""
    ENDED = 5
    """Matured or settled. The ledger removes the position."""


class Note(NamedTuple):
    """An assumption that valuation had to make, for the result to report."""

    bar: int
    instrument: int
    text: str


@dataclass
class Valuation:
    """Per-unit arrays, bars by instruments. Row t may use only data known at bar t.

    One unit held from bar t - 1 earns `value[t] * unit_factor[t] - value[t - 1] + cash_flow[t]`.
    """

    value: Floats
    """What one unit costs to buy. Zero while unlisted and once ended."""
    status: Codes
    exposure: Floats | None = None
    """What weights and notionals measure. The default is the value."""
    cash_flow: Floats | None = None
    """Coupons, dividends, roll proceeds and settlements."""
    unit_factor: Floats | None = None
    """What one unit becomes, through a split or reinvestment."""
    rolled: Bools | None = None
    short_fee: Floats | None = None
    """Paid for one unit held short over the bar."""
    pnl: dict[str, Floats] = field(default_factory=dict)
    """The parts of the P&L that the instrument can name, keyed as in `COMPONENTS`."""
    remainder: str = "price"
    """The component that takes the rest of the P&L."""
    risk: dict[str, Floats] = field(default_factory=dict)
    """Any measure by name. Costs, margin and reports know cs01, jump_to_default, quote_delta, spread, months_left."""
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class Instrument(ABC):
    """Something that can be held. A subclass is a frozen dataclass with a `value` class method."""

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ConfigError(f"The name of a {type(self).__name__} must be text, not {self.name!r}.")

    @property
    def detail(self) -> str:
        """Tells this instrument from others on the same name."""
        return type(self).__name__

    @property
    def quote_field(self) -> str:
        """The field that prices it. The clock ticks on that field's dates."""
        return str(getattr(self, "field", "price"))

    def column_in(self, columns: Sequence[Hashable]) -> Hashable:
        """Its column in a field: its name, or in a field of curves (name, tenor), with 5Y if it has no tenor."""
        pair = (self.name, getattr(self, "tenor", None) or "5Y")
        return pair if len(columns) and isinstance(columns[0], tuple) else self.name

    @classmethod
    @abstractmethod
    def value(cls, instruments: Sequence[Self], timeline: Timeline) -> Valuation:
        """Value several instruments of this class, which share a `quote_field`, on every bar."""


def quotes_of(instruments: Sequence[Instrument], timeline: Timeline, key: str | None = None) -> Panel:
    """The instruments' columns of a field, by default the one that prices them."""
    key = key or instruments[0].quote_field
    columns = timeline.market.field(key).columns[:1].tolist()
    return timeline.panel(key, [instrument.column_in(columns) for instrument in instruments])


def quote_status(quotes: Panel) -> Codes:
    status = np.full(quotes.last.shape, Status.QUOTED, dtype=np.int8)
    if not quotes.closing.all():
        status[~quotes.closing] = Status.STALE
        status[np.isnan(quotes.current)] = Status.UNQUOTED
        status[np.isnan(quotes.last)] = Status.UNLISTED
    return status


def previous(array: Floats) -> Floats:
    """Each bar's previous row. The first bar repeats itself."""
    return np.concatenate([array[:1], array[:-1]])


def first_bar(mask: Bools) -> Bools:
    """True only on the bar where `mask` turns true."""
    return mask & ~np.concatenate([np.zeros_like(mask[:1]), mask[:-1]])


def refuse_quotes(bad: Bools, quotes: Floats, instruments: Sequence[Instrument], timeline: Timeline, why: str) -> None:
    """Raise `PricingError` for the first bad quote."""
    if bad.any():
        bar, column = np.argwhere(bad)[0]
        instrument = instruments[column]
        raise PricingError(
            f"{instrument.name} ({instrument.detail}) cannot be priced on {timeline.dates[bar].date()}: its "
            f"'{instrument.quote_field}' quote is {quotes[bar, column]:g}, {why}. Correct the quote or blank it."
        )
