"""A page of the ledger: the per-unit arrays of the instruments in play, over a stretch of bars."""

from typing import Any

import numpy as np

from accounting.instruments.base import Doubt, Note
from accounting.ledger.book_rule import BookRule
from accounting.ledger.books import Terms
from accounting.ledger.holdings import BookMemory
from accounting.ledger.margin import POLICIES, whole_book_rule
from accounting.ledger.readings import Readings
from accounting.ledger.valuer import Batch, Valued, Valuer
from accounting.packed import packed
from accounting.pricing.curves import cash_returns
from data_feeds import Timeline
from data_feeds.arrays import Floats, Ints, read_only

_BLANKS = {"unit_factor": 1.0, "fx": 1.0, "quote_size": np.inf, "max_trade": np.inf}
_TYPES = {"status": np.int8, "rolled": np.bool_}
_ARRAYS = Terms._fields[: Terms._fields.index("cash_return")]


class Rules:
    """What holds on every page. `first` is the run's first row on the valuer's timeline, the end of `clock`."""

    def __init__(self, valuer: Valuer, first: int, clock: Timeline) -> None:
        self.valuer, self.first, self.readings = valuer, first, Readings(valuer)
        timeline, costs, margin = valuer.timeline, valuer.costs, valuer.margin
        self.days = timeline.days[first:]
        self.book_rule: BookRule | None = None
        if requirement := whole_book_rule(margin):
            valued_from = len(clock) - len(timeline)
            memory = BookMemory(valuer.catalogue, clock, valued_from, valued_from + first)
            self.book_rule = BookRule(requirement, type(margin).__name__, memory)
        earned = cash_returns(timeline)
        self.cash_return = earned[first:]
        self.borrow_return = read_only(earned + (1 + earned) * np.expm1(costs.borrow_spread * timeline.years))[first:]
        caps = (margin.max_net_long, margin.max_net_short) if margin else (None, None)
        self.settings = (
            float(costs.fixed),
            -1.0 if costs.roll is None else float(costs.roll),
            float(costs.impact),
            float(costs.no_trade_band),
            POLICIES.index(margin.policy) if margin else 0,
            float(margin.deposit) if margin else 0.0,
            *(np.inf if cap is None else float(cap) for cap in caps),
        )


class Page:
    """Rows are the bars from `start` to `stop`, and each instrument has a slot. Slots may be filled later.

    Its first row repeats the last of the page before, unless it `opens_the_run`. `slots` is how many it has room
    for, or else the valuation of the declared instruments. Those are then its slots, and its arrays are views of it.
    """

    def __init__(self, rules: Rules, start: int, stop: int, opens_the_run: bool, slots: int | Valued) -> None:
        self.rules, self.start, self.stop, self.first_own = rules, start, stop, int(not opens_the_run)
        self.is_whole = isinstance(slots, Valued)
        self.doubts: list[tuple[Doubt, Ints]] = []
        """Each over all rows, with the slots that its columns stand for."""
        self.notes: list[Note] = []
        """By bar and column."""
        self.has_late_quotes = False
        self.arrays: dict[str, Any] = {}
        valuer = rules.valuer
        if isinstance(slots, Valued):
            whole, first = slots, rules.first - slots.first
            self.columns = self._slot_of = np.arange(len(valuer.catalogue.declared))
            self.count, rows = len(self.columns), slice(first + start, first + stop)
            self.arrays = {key: array[rows] for key, array in whole.arrays.items()}
            self.has_cs01 = whole.universe.has_risk("cs01")
            self._annotate(Batch(whole, self.columns, self.columns), self.columns, 0)
        else:
            capacity = slots
            self.columns, self._slot_of, self.count = np.full(capacity, -1), np.zeros(0, np.int64), 0
            self.has_cs01 = np.zeros(capacity, np.bool_)
            margins = ("long_margin", "short_margin") if valuer.margin else ()
            for key in ("value", "exposure", "quote", "status", *margins):
                self._allocate(key)
            self.arrays["quoted_on"] = np.repeat(rules.days[start:stop, None], capacity, axis=1)
        self._set_terms()

    @property
    def shape(self) -> tuple[int, int]:
        return self.stop - self.start, len(self.columns)

    def slots_of(self, columns: Ints) -> Ints:
        """-1 for one that is not on this page."""
        return np.append(self._slot_of, -1)[np.minimum(columns, len(self._slot_of))]

    def by_slot(self, amounts: Floats) -> Floats:
        """An array by column, which may stop short of the latest ones."""
        if self.is_whole:
            return amounts if len(amounts) == self.count else amounts[: self.count]
        return np.append(amounts, 0.0)[np.minimum(self.columns, len(amounts))]

    def add(self, columns: Ints, bar: int) -> None:
        """Value these columns from `bar` on."""
        rules, row = self.rules, bar - self.start
        for batch in list(rules.valuer.batches(columns, slice(rules.first + bar, rules.first + self.stop))):
            used = slice(self.count, self.count + len(batch.columns))
            rows = slice(rules.first + bar - batch.valued.first, rules.first + self.stop - batch.valued.first)
            for key, array in batch.valued.arrays.items():
                if key not in self.arrays:
                    self._allocate(key)
                self.arrays[key][row:, used] = array[rows, batch.places]
            self.columns[used], self.count = batch.columns, used.stop
            self.has_cs01[used] = batch.valued.universe.has_risk("cs01")[batch.places]
            self._annotate(batch, np.arange(used.start, used.stop), row)
        self._slot_of = np.full(len(rules.valuer.catalogue), -1)
        self._slot_of[self.columns[: self.count]] = np.arange(self.count)
        self._set_terms()

    def _allocate(self, key: str) -> None:
        self.arrays[key] = np.full(self.shape, _BLANKS.get(key, 0), _TYPES.get(key, np.float64))

    def _annotate(self, batch: Batch, slots: Ints, row: int) -> None:
        universe, opening = batch.valued.universe, self.rules.first - batch.valued.first
        self.has_late_quotes |= universe.has_late_quotes
        slot_at = np.full(len(universe.instruments), -1)
        slot_at[batch.places] = slots

        def on_page(array: Any, taken: Any) -> Any:
            part = array[opening + self.start + row : opening + self.stop]
            part = part if taken.all() else part[:, taken]
            return np.concatenate([np.zeros((row, part.shape[1]), part.dtype), part]) if row else part

        for doubt, places in universe.doubts:
            taken = slot_at[places] >= 0
            if taken.any():
                pnl = None if doubt.pnl is None else on_page(doubt.pnl, taken)
                self.doubts.append((doubt._replace(where=on_page(doubt.where, taken), pnl=pnl), slot_at[places][taken]))
        for bar, place, text in universe.notes:
            if slot_at[place] >= 0 and self.start + row <= bar - opening < self.stop:
                self.notes.append(Note(bar - opening, int(self.columns[slot_at[place]]), text))

    def _set_terms(self) -> None:
        rows, arrays = slice(self.start, self.stop), []
        for key in _ARRAYS:
            dtype = _TYPES.get(key, np.float64)
            array: Any = (
                np.ascontiguousarray(self.arrays[key], dtype) if key in self.arrays else np.empty((0, 0), dtype)
            )
            arrays.append(read_only(array.view()))
        slots = np.argsort(self.columns[: self.count]).astype(np.uint32)
        by_row = (self.rules.cash_return[rows], self.rules.borrow_return[rows])
        values: list[Any] = [*arrays, *by_row, slots, self.columns, self.start, *self.rules.settings]
        self.terms: Terms = Terms(*values)
        self.packed_terms = packed(self.terms)
