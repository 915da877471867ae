"""One account: it owns the arrays that the compiled step writes, and keeps what each page showed."""

import ctypes
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from accounting.compiled import specialised
from accounting.instruments.base import PNL_PARTS
from accounting.ledger.book_rule import CALLBACK
from accounting.ledger.books import (
    AMOUNTS,
    AS_CS01,
    BOOK_RULE,
    CASH,
    ENTRIES,
    FLAGS,
    IN_ACCOUNT,
    IN_OWN_CURRENCY,
    IS_RUINED,
    MOST_ENTRIES_PER_INSTRUMENT,
    TOTALS,
    Books,
    Entry,
    blank_legs,
)
from accounting.ledger.page import Page
from accounting.ledger.step import step
from accounting.ledger.tiles import Tile, WithoutRepeats
from accounting.packed import packed
from data_feeds.arrays import Bools, Floats, Ints

RISKS = ("cs01", "jump_to_default")
_MOST_RESERVED = 4_000_000


class Unit(Enum):
    """What the amounts of an order are."""

    WEIGHT = "weight"
    EXPOSURE = "exposure"
    CS01 = "cs01"
    CHANGE = "change"


UNIT_CODES = {Unit.WEIGHT: IN_ACCOUNT, Unit.EXPOSURE: IN_OWN_CURRENCY, Unit.CS01: AS_CS01}


class Ledger:
    """Positions and cash. Its bars count from the run's first."""

    page: Page
    books: Books
    _headroom: int
    _most_entries: int

    def __init__(self, page: Page, capital: float) -> None:
        self.bar = -1
        self.totals = np.zeros((len(page.rules.days), len(TOTALS)))
        self.totals[0, CASH] = capital
        self.tiles: list[Tile] = []
        """Units, notionals, costs, P&L and risks on the pages that are closed."""
        self.keys: set[str] = set()
        """The parts of the P&L, and the risks, that the instruments on those pages had."""
        self.has_new_target = False
        self.entries = 0
        self._unit: Unit | None = None
        self._kernels: dict[Any, Any] = {}
        journal = np.empty((0, 3), np.int32), np.empty((0, len(AMOUNTS)))
        self._bind(page, np.zeros(len(FLAGS), np.int64), *journal)
        valuer = page.rules.valuer
        self._limits = True if valuer.margin or valuer.costs.max_trade is not None else None
        self._step = specialised(step, page.packed_terms, self._packed_books, 0, 0, True, True, self._limits)
        self._rule_failure: BaseException | None = None
        if page.rules.book_rule:
            self._callback = CALLBACK(self._ask_book_rule)
            self.books.flags[BOOK_RULE] = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    @property
    def row(self) -> int:
        return self.bar - self.page.start

    @property
    def is_ruined(self) -> bool:
        return bool(self.books.flags[IS_RUINED])

    @property
    def journal(self) -> tuple[np.ndarray, Floats]:
        return self.books.entry_keys[: self.entries], self.books.entry_amounts[: self.entries]

    def total(self, key: str, bar: int) -> float:
        return float(self.totals[bar, TOTALS.index(key)])

    def submit(self, target: Floats, unit: Unit, renew: Floats | None) -> None:
        """Replace whatever is left of the orders so far. The next step fills it. Arrays are by slot."""
        self._targets[...] = target
        if unit is not self._unit or renew is not None:
            legs = self.books.legs
            legs["size"], legs["unit"] = np.nan if unit is Unit.WEIGHT else 1.0, UNIT_CODES[unit]
            legs["renew"], legs["change"], legs["unchanged"] = 0.0 if renew is None else renew, 0.0, False
            self._unit = unit if renew is None else None
        self.has_new_target = True

    def amend(self, amended: Bools) -> Any:
        """The legs, for the caller to change the order in some of them."""
        legs, self._unit = self.books.legs, None
        legs["unchanged"] = ~amended & (legs["unchanged"] if self.has_new_target else True)
        self.has_new_target = True
        return legs

    def step(self, *, fills_first: bool, opens: bool) -> None:
        """Fill on the current bar, or open the next, or both in one call. Each checks margin and records."""
        if self.entries > self._most_entries:
            self.reserve_entries()
        start, first = self.page.start, self.bar + (not fills_first)
        self.bar += opens
        self.entries = self._step(
            self.page.packed_terms,
            self._packed_books,
            first - start,
            self.bar - start,
            not fills_first,
            self.has_new_target,
            self._limits,
        )
        self.has_new_target = False
        if self._rule_failure:
            raise self._rule_failure

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """One part of a step, on the current bar."""
        everything = (self.page.packed_terms, self._packed_books, self.row, *arguments)
        if kernel not in self._kernels:
            self._kernels[kernel] = specialised(kernel, *everything)
        outcome = self._kernels[kernel](*everything)
        self.entries = int(self.books.flags[ENTRIES])
        if self._rule_failure:
            raise self._rule_failure
        return outcome

    def _ask_book_rule(self, row: int) -> float:
        """An error cannot pass through compiled code, so it is kept until that has returned."""
        try:
            rule = self.page.rules.book_rule
            return rule.required(self.page, row, self.books.legs["trial"]) if rule and not self._rule_failure else 0.0
        except BaseException as error:
            self._rule_failure = error
            return 0.0

    def log(self, bar: int, column: int, kind: Entry, first: float, second: float, status: float = 0.0) -> None:
        self.reserve_entries()
        self.books.entry_keys[self.entries] = bar, column, kind
        self.books.entry_amounts[self.entries] = first, second, status, 0.0
        self.books.flags[ENTRIES] = self.entries = self.entries + 1

    def reserve_entries(self, more: int = 0) -> None:
        books = self.books
        if self.entries + self._headroom + more > len(books.entry_keys):
            size = 2 * self.entries + self._headroom + more
            keys, amounts = np.empty((size, 3), np.int32), np.empty((size, len(AMOUNTS)))
            keys[: self.entries], amounts[: self.entries] = self.journal
            self.books = books._replace(entry_keys=keys, entry_amounts=amounts)
            self._packed_books = packed(self.books)
        self._most_entries = len(self.books.entry_keys) - self._headroom

    def columns_in_play(self) -> Ints:
        """Those held on this bar or the one before, and those still on order."""
        legs, recent = self.books.legs, self.books.units[max(self.row - 1, 0) : self.row + 1]
        is_ordered = (np.abs(legs["target"]) > 0) | (legs["change"] != 0)
        return np.asarray(self.page.columns[recent.any(axis=0) | is_ordered | (self.books.costs[self.row] != 0)])

    def close_page(self, last_bar: int) -> None:
        """Keep the page's own rows up to a bar."""
        page, books = self.page, self.books
        first, stop = page.first_own, last_bar - page.start + 1
        self.keys |= {key.removeprefix("pnl.") for key in page.arrays if key.startswith("pnl.") or key in RISKS}
        self.keys |= {"carry"} if {"short_fee", "long_fee"} & page.arrays.keys() else set()
        if stop <= first:
            return
        slots = page.terms.slots
        slots = slots[((books.units[:stop] != 0).any(axis=0) | (books.costs[first:stop] != 0).any(axis=0))[slots]]
        taken = slice(None) if np.array_equal(slots, np.arange(len(page.columns))) else slots
        held = books.units[:stop, taken]
        units = held[first:]

        def earned(key: str, brought: Floats) -> Floats:
            amounts = np.zeros(units.shape)
            np.multiply(brought[:-1], page.arrays[key][1:stop, taken], out=amounts[1 - first :])
            return amounts

        tables = {key: earned(f"pnl.{key}", held) for key in PNL_PARTS if f"pnl.{key}" in page.arrays}
        if "short_fee" in page.arrays:
            tables["carry"] = tables.get("carry", 0.0) + earned("short_fee", np.minimum(held, 0))
        if "long_fee" in page.arrays:
            tables["carry"] = tables.get("carry", 0.0) - earned("long_fee", np.maximum(held, 0))
        tables |= {key: units * page.arrays[key][first:stop, taken] for key in RISKS if key in page.arrays}
        tables["costs"] = books.costs[first:stop, taken]
        tables = {key: table for key, table in tables.items() if table[-1].any() or table.any()}
        exposure = page.arrays["exposure"][first:stop, taken]
        is_unit = (exposure[-1] == 1).all() and (exposure == 1)[units != 0].all()
        tables |= {"units": units, "notionals": units if is_unit else units * exposure}
        kept = WithoutRepeats(tables) if page.rules.valuer.is_vast else tables
        self.tiles.append(Tile(slice(page.start + first, page.start + stop), page.columns[taken], kept))

    def turn_to(self, page: Page) -> None:
        """Go on with another page, which starts on the bar before the current one."""
        old, books = self.page, self.books
        self._bind(page, books.flags, books.entry_keys, books.entry_amounts)
        slots = old.slots_of(page.columns[: page.count])
        new, slots = np.flatnonzero(slots >= 0), slots[slots >= 0]
        self.books.legs[new] = books.legs[slots]
        for bar in range(page.start, self.bar + 1):
            self.books.units[bar - page.start, new] = books.units[bar - old.start, slots]
            self.books.costs[bar - page.start, new] = books.costs[bar - old.start, slots]

    def _bind(self, page: Page, flags: Ints, *journal: Any) -> None:
        self.page, self._unit = page, None
        slots = page.shape[1]
        totals, legs = self.totals[page.start : page.stop], blank_legs(slots)
        self.books = Books(totals, np.zeros(page.shape), np.zeros(page.shape), flags, legs, *journal)
        self._packed_books = packed(self.books)
        self._targets = legs["target"]
        self._headroom = 2 * MOST_ENTRIES_PER_INSTRUMENT * (slots + 1)
        # Untouched memory costs nothing, so room for a trade in everything on every bar is cheap and saves copying.
        wanted = min(len(self.totals) * slots, _MOST_RESERVED) if page.is_whole else 0
        self.reserve_entries(wanted if wanted > len(self.books.entry_keys) else 0)
