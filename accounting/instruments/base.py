"""What an instrument must give the ledger: arrays of bars by instruments, per unit held."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from accounting.errors import PricingError
from data_feeds import ConfigError, Field, MarketData, Timeline
from data_feeds.arrays import NEVER, Bools, Codes, Floats, Ints
from data_feeds.currencies import currency_code
from data_feeds.tenors import require_names
from data_feeds.timeline import Panel, locate

COMPONENTS = ("carry", "roll_down", "spread", "rates", "price", "default")
PNL_PARTS = (*COMPONENTS, "currency")
"""What an instrument can name, and what conversion into the account's currency adds."""
DISTRESSED_SPREAD = 0.15
ZERO_SPREADS = ("unused quotes", "A spread of zero was taken as no quote, for {names}.")

_Scalar = TypeVar("_Scalar", bound=np.generic)


def is_built_in(method: Callable[..., object]) -> bool:
    """False for a method of the user's, even in a subclass of one of ours."""
    return getattr(method, "__module__", "").startswith("accounting.")


class Status(IntEnum):
    """The state of an instrument on a bar. Only `QUOTED` can be traded."""

    UNLISTED = 0
    """No quote yet."""
    QUOTED = 1
    """It has a fresh quote, and can be traded."""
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


class Doubt(NamedTuple):
    """Marks that rest on an assumption. Where they are held, the result has a caveat of this `kind`.

    Example:
        ```python
        import numpy as np
        from accounting import Doubt

        prices = np.array([[99.0, 40.0], [98.5, 35.0]])
        doubt = Doubt("thin market", "{names} traded below 50, where quotes are unreliable.", where=prices < 50)
        ```
    """

    kind: str
    """A few words, which become the caveat's `kind`."""
    text: str
    """A sentence in which {names} stands for the instruments."""
    where: Bools
    """Bars by instruments."""
    pnl: Floats | None = None
    """The P&L of one unit that rests on it. By default, all that is earned on the way to and from those marks."""


@dataclass
class Valuation:
    """Per-unit arrays, bars by instruments. Row t may use only data known at bar t.

    One unit held from bar t - 1 earns `value[t] * unit_factor[t] - value[t - 1] + cash_flow[t]`.

    Amounts are in the instrument's own currency.

    Example:
        ```python
        import numpy as np
        from accounting import Status, Valuation

        prices = np.array([[100.0], [101.0], [99.5]])  # three bars of one instrument
        valuation = Valuation(prices, np.full(prices.shape, Status.QUOTED), cash_flow=np.array([[0.0], [0.0], [2.0]]))
        ```
    """

    value: Floats
    """What one unit costs to buy. Zero while unlisted and once ended."""
    status: Codes
    """The `Status` of each mark."""
    exposure: Floats | None = None
    """What weights and notionals measure. The default is the value."""
    cash_flow: Floats | None = None
    """Coupons, dividends, roll proceeds and settlements."""
    unit_factor: Floats | None = None
    """What one unit becomes, through a split or reinvestment."""
    rolled: Bools | None = None
    """True on a bar when the position moves to a new contract, and so pays for a roll."""
    short_fee: Floats | None = None
    """Paid for one unit held short over the bar."""
    pnl: dict[str, Floats] = field(default_factory=dict)
    """The parts of the P&L that the instrument can name: carry, roll_down, spread, rates, price or default."""
    remainder: str = "price"
    """The component that takes the rest of the P&L."""
    risk: dict[str, Floats] = field(default_factory=dict)
    """Any measure by name. Costs, margin and reports know cs01, jump_to_default, quote_delta, spread, months_left."""
    notes: list[Note] = field(default_factory=list)
    """Assumptions for `result.events`, each with its `bar`, the position of its `instrument`, and a `text`."""
    doubts: list[Doubt] = field(default_factory=list)
    """Marks that rest on an assumption. They become caveats where they are held."""
    quoted_on: Ints | None = None
    """The day that each mark's quote describes. The default is read from the instrument's column."""
    quote: Floats | None = None
    """The level at which a position is said to be entered, such as a spread. The default is the value."""
    long_fee: Floats | None = None
    """Paid for one unit held long over the bar."""
    financed: Floats | None = None
    """What is lent against one unit held long. It does not count as the account's own borrowing."""


@dataclass(frozen=True)
class Instrument(ABC):
    """Something that can be held. A subclass is a frozen dataclass with a `value` class method.

    Each takes `currency`, that of its quotes. The default is the account's.

    Args:
        name: Its column in the market's fields, and the start of its label.

    Example:
        ```python
        from dataclasses import dataclass

        import numpy as np
        from accounting import Instrument, Status, Valuation
        from backtester import Backtest
        from data_feeds import simulate_market
        from strategies.baselines import BuyAndHold

        @dataclass(frozen=True)
        class RiskyZero(Instrument):
            field: str = "spread"

            @classmethod
            def value(cls, instruments, timeline):
                quotes = timeline.panel("spread", [item.name for item in instruments])
                status = np.where(quotes.closing, Status.QUOTED, Status.STALE)
                status[np.isnan(quotes.last)] = Status.UNLISTED
                return Valuation(np.nan_to_num(np.exp(-5 * quotes.last)), status, remainder="spread")

        print(Backtest(simulate_market(days=50), [RiskyZero("SIM01")], BuyAndHold(), capital=1e6).run().nav.tail())
        ```
    """

    name: str

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # As a field of this class, it would change the order of the arguments of a subclass that has one of its own.
        super().__init_subclass__(**kwargs)
        hints, subclass = cls.__annotations__, cast(Any, cls)
        if "currency" not in hints and not hasattr(cls, "currency"):
            if not any("KW_ONLY" in repr(hint) for hint in hints.values()):
                hints["_"] = KW_ONLY
            hints["currency"], subclass.currency, subclass._names_currency = str | None, None, True
        elif "currency" in hints:
            subclass._names_currency = is_built_in(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ConfigError(f"The name of a {type(self).__name__} must be text, not {self.name!r}.")
        if getattr(self, "_names_currency", False) and (code := getattr(self, "currency", None)) is not None:
            object.__setattr__(self, "currency", currency_code(code))

    @property
    def credit_name(self) -> str:
        """The name whose credit event is its default."""
        return self.name

    @property
    def detail(self) -> str:
        """Tells this instrument from others on the same name."""
        return type(self).__name__

    @property
    def quote_field(self) -> str:
        """The field that prices it. The clock ticks on the dates of its quotes there."""
        return str(getattr(self, "field", "price"))

    @property
    def valuation_group(self) -> Hashable:
        """Instruments of one class are valued together if this is the same."""
        return self.quote_field

    @property
    def last_day(self) -> int:
        """The day number on which it matures, if it does."""
        return NEVER

    @property
    def is_quoted_in_spread(self) -> bool:
        """Whether its quotes are running spreads rather than prices."""
        return False

    def column_in(self, columns: Sequence[Hashable]) -> Hashable:
        """Its column in a field: its name, or in a field of curves (name, tenor), with 5Y if it has no tenor."""
        pair = (self.name, getattr(self, "tenor", None) or "5Y")
        return pair if len(columns) and isinstance(columns[0], tuple) else self.name

    def columns_among(self, columns: Sequence[Hashable]) -> list[int] | None:
        """The positions of the columns that price it, if those are not found by its name."""
        return None

    @property
    def reads_whole_curve(self) -> bool:
        """Whether every tenor of its name prices it, rather than one column."""
        return False

    def contracts_held(self, timeline: Timeline) -> Sequence["Instrument"] | None:
        """For an instrument that rolls, the fixed contract that it holds on each bar."""
        return None

    @classmethod
    @abstractmethod
    def value(cls, instruments: Sequence[Self], timeline: Timeline) -> Valuation:
        """Value several instruments of this class, which share a `quote_field`, on every bar."""


def quotes_of(instruments: Sequence[Instrument], timeline: Timeline, key: str | None = None) -> Panel:
    """The instruments' columns of a field, by default the one that prices them."""
    key = key or instruments[0].quote_field
    columns = timeline.market.field(key).columns[:1].tolist()
    return timeline.panel(key, [instrument.column_in(columns) for instrument in instruments])


def own_columns(instruments: Sequence[Instrument], market: MarketData) -> Ints:
    """The position of each instrument's column in the field that prices them all."""
    key = instruments[0].quote_field
    columns = market.field(key).columns
    sample = columns[:1].tolist()
    if columns.nlevels == 1:
        # A contract with a fixed maturity takes a lone spread as the 5Y quote.
        tenors = [getattr(item, "tenor", "") for item in instruments]
        tenors = ["5Y" if t is None and i.is_quoted_in_spread else t for i, t in zip(instruments, tenors, strict=True)]
        require_names(key, columns, zip((item.name for item in instruments), tenors, strict=True))
    return locate(key, columns, [instrument.column_in(sample) for instrument in instruments])


def columns_read(instruments: Sequence[Instrument], quotes: Field) -> list[list[int]]:
    """The positions of the columns that price each instrument. One that has none of its own may read them all."""
    columns = quotes.columns.tolist()
    place, by_name = {column: at for at, column in enumerate(columns)}, defaultdict(list)
    for at, name in enumerate(quotes.columns.get_level_values(0).tolist()):
        by_name[name].append(at)
    found = []
    for instrument in instruments:
        own = None if instrument.reads_whole_curve else place.get(instrument.column_in(columns))
        by_own_name = [own] if own is not None else by_name.get(instrument.name)
        found.append(instrument.columns_among(columns) or by_own_name or list(range(len(columns))))
    return found


def spreads_on(timeline: Timeline, spreads: Field) -> tuple[Panel, Bools]:
    """Spreads on the clock, and where the latest is a zero. That is how vendors write "no quote", so it is none."""
    panel, zeros = timeline.align(spreads), spreads.values == 0
    if not zeros.any():
        return panel, np.zeros(panel.last.shape, np.bool_)
    return timeline.align(spreads.with_values(np.where(zeros, np.nan, spreads.values))), panel.last == 0


def distress(where: Bools, has_credit_event: Bools, sign: str) -> Doubt:
    text = (
        f"No credit event is supplied for {{names}}, held at {sign}. A default would be missed, or the unit is wrong."
    )
    return Doubt("distress with no credit event", text, where & ~has_credit_event)


def quote_status(quotes: Panel) -> Codes:
    status = np.full(quotes.last.shape, Status.QUOTED, dtype=np.int8)
    if not quotes.closing.all():
        status[~quotes.closing] = Status.STALE
        status[np.isnan(quotes.current)] = Status.UNQUOTED
        status[np.isnan(quotes.last)] = Status.UNLISTED
    return status


def previous(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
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
