"""The arrays that the compiled ledger reads and writes. It knows nothing about any kind of instrument."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from accounting.compiled import compiled_once
from data_feeds.arrays import Bools, Codes, Floats, Ints


class Entry(IntEnum):
    """The kinds of journal entry. Those up to `ROLL` are trades."""

    TARGET = 0
    RENEWAL = 1
    MARGIN = 2
    RUIN = 3
    SETTLEMENT = 4
    ROLL = 5
    UNTRADABLE = 6
    ZERO_PRICE = 7
    OVER_CAP = 8
    OVER_MARGIN = 9
    MARGIN_CALL = 10
    RUINED = 11
    EARLY_QUOTE = 12
    CANCELLED = 13
    OVER_SIZE = 14
    ZERO_CS01 = 15


TOP_UP, CUT, CLOSE_OUT = range(3)
TOTALS = ("nav", "cash", "margin", "interest", "deposits", "traded", "roll_costs")
NAV, CASH, MARGIN, INTEREST, DEPOSITS, TRADED, ROLL_COSTS = range(len(TOTALS))
FLAGS = ENTRIES, IS_RUINED, IS_PENDING, CANCELLATIONS, BOOK_RULE = range(5)
"""The last is the address of a margin rule for the whole book, or 0."""
AMOUNTS = FIRST, SECOND, PRICE, NOTIONAL = range(4)
MOST_ENTRIES_PER_INSTRUMENT = 10
DUST = 1e-12
# What a leg's target is: exposure in the account's currency or in the instrument's, or a CS01.
IN_ACCOUNT, IN_OWN_CURRENCY, AS_CS01 = range(3)

_BLANK_LEG: dict[str, Any] = {
    # The order. `target` is NaN once dealt with, and is multiplied by `size`, or by the NAV if that is NaN.
    "target": np.nan,
    "size": 1.0,
    "change": 0.0,
    "renew": 0.0,
    # Scratch, in units. Scaling a fill down moves it from `wanted` towards `base`; NaN leaves the leg alone.
    "wanted": np.nan,
    "base": 0.0,
    "goal": np.nan,
    # The position in a book whose margin is being asked for.
    "trial": 0.0,
    # The exposure that has been traded on this bar, or that the account cannot take.
    "used": 0.0,
    # The position: its size-weighted quote, all the cash that it has paid and cost, and its first bar.
    "entry": 0.0,
    "flows": 0.0,
    "opened": 0,
    # Its row in the journal, if it has rolled on this bar.
    "roll_entry": -1,
    "unit": IN_ACCOUNT,
    "waiting": False,
    # It is too large for one bar, and has been begun.
    "working": False,
    # Its quote describes a day before its decision.
    "too_early": False,
    # A new order leaves it as it was ordered before.
    "unchanged": False,
}
_LEG = np.dtype([(key, type(blank)) for key, blank in _BLANK_LEG.items()], align=True)


def blank_legs(count: int) -> NDArray[np.void]:
    return np.full(count, np.array(tuple(_BLANK_LEG.values()), _LEG))


class Terms(NamedTuple):
    """What the ledger reads: a page's rows by its slots. An absent array is empty."""

    value: Floats
    exposure: Floats
    quote: Floats
    cs01: Floats
    status: Codes
    cash_flow: Floats
    unit_factor: Floats
    short_fee: Floats
    long_fee: Floats
    financed: Floats
    fx: Floats
    rolled: Bools
    cost: Floats
    quote_size: Floats
    max_trade: Floats
    long_margin: Floats
    short_margin: Floats
    cash_return: Floats
    borrow_return: Floats
    slots: NDArray[np.uint32]
    """Those in use, in the order of their columns, so that no sum depends on when they were filled.

    They are unsigned, since Numba would otherwise test each index for counting from the end.
    """
    columns: Ints
    """Each slot's instrument."""
    start: int
    """The bar of the first row."""
    fixed_cost: float
    roll_cost: float
    """A share of notional, or negative for the trading cost on both legs."""
    impact: float
    band: float
    policy: int
    deposit: float
    max_net_long: float
    max_net_short: float


class Books(NamedTuple):
    """What the ledger writes."""

    totals: Floats
    """Rows by `TOTALS`."""
    units: Floats
    costs: Floats
    flags: Ints
    legs: Any
    """A record for each slot."""
    entry_keys: NDArray[np.int32]
    """The journal of the whole run: bar, column and `Entry`."""
    entry_amounts: Floats
    """Units, cost, price and notional for a trade or roll; otherwise what was asked, what there was, and the status."""


@compiled_once
def log(terms: Terms, books: Books, row: int, slot: int, kind: Entry, first: float, second: float) -> None:
    """`slot` is -1 for the whole account."""
    at = books.flags[ENTRIES]
    books.entry_keys[at, 0], books.entry_keys[at, 2] = terms.start + row, kind.value
    books.entry_keys[at, 1] = terms.columns[slot] if slot >= 0 else -1
    books.entry_amounts[at, FIRST], books.entry_amounts[at, SECOND] = first, second
    if kind.value <= Entry.ROLL.value:
        books.entry_amounts[at, PRICE] = terms.value[row, slot]
        books.entry_amounts[at, NOTIONAL] = first * terms.exposure[row, slot]
    else:
        books.entry_amounts[at, PRICE] = terms.status[row, slot] if slot >= 0 else 0.0
        books.entry_amounts[at, NOTIONAL] = 0.0
    books.flags[ENTRIES] = at + 1


@compiled_once
def mark(terms: Terms, books: Books, row: int) -> None:
    nav = books.totals[row, CASH]
    for i in terms.slots:
        nav += books.units[row, i] * terms.value[row, i]
    books.totals[row, NAV] = nav
