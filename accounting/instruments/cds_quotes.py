"""From a market's CDS quotes to clean prices on every bar, with their changes explained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from accounting.cds.conventions import standard_maturity
from accounting.cds.pricer import BASIS_POINT, Book, Prices
from accounting.compiled import compiled
from accounting.curves import DiscountCurves, discount_curves
from accounting.errors import PricingError
from accounting.instruments.base import Note, Status, previous, quote_status, quotes_of
from data_feeds import Field, Timeline
from data_feeds.arrays import Bools, Codes, Floats, Ints
from data_feeds.tenors import tenor_months
from data_feeds.timeline import locate

if TYPE_CHECKING:
    from accounting.instruments.cds import StandardTerms


@dataclass(frozen=True)
class Marks:
    """Bars by contracts."""

    upfront: Floats
    roll_proceeds: Floats
    """The clean value of the previous bar's contract, less that of this bar's."""
    pnl: dict[str, Floats]
    risk: dict[str, Floats]


class ContractQuotes:
    """The quotes behind some contracts. `as_curves` bootstraps each name's tenors; otherwise each is priced flat."""

    def __init__(
        self, contracts: Sequence["StandardTerms"], timeline: Timeline, struck: Bools, as_curves: bool
    ) -> None:
        self._contracts, self._timeline, self._key = contracts, timeline, contracts[0].quote_field
        self._are_upfronts = "upfront" in self._key.lower()
        self._coupons = np.array([contract.coupon for contract in contracts], dtype=float)
        self.notes: list[Note] = []
        self.status: Codes
        self._tenors: list[str] = []
        if as_curves:
            self._gather_curves()
        else:
            quotes = quotes_of(contracts, timeline)
            self._quotes, self.status = np.array(quotes.last[:, :, None]), quote_status(quotes)
            self._set_of, self._leaders = np.arange(len(contracts)), list(range(len(contracts)))
        self._quotes[struck[:, self._leaders]] = np.nan
        self._recoveries: Floats = np.array([contracts[leader].recovery for leader in self._leaders], dtype=float)
        if not self._are_upfronts:
            self._refuse(self._quotes < 0, "is below zero")

    def mark(self, maturities: Ints, held_before: Ints) -> Marks:
        """Price the contracts of `maturities`. P&L is that of `held_before`, the contracts brought into each bar."""
        book = self._book(maturities)
        prices = book.price()
        if not self._are_upfronts:
            self._check_fit(prices, maturities)
        upfront, rpv01 = np.nan_to_num(prices.upfront), np.nan_to_num(prices.rpv01)
        cs01 = np.nan_to_num(book.cs01(prices))
        del prices

        carried = replace(book, maturities=held_before)
        kept = upfront.copy()
        rolling = np.flatnonzero((held_before != maturities).any(axis=1))
        kept[rolling] = np.nan_to_num(carried.on(rolling).price().upfront)
        # Yesterday's quotes, priced today: first on yesterday's rates, then on today's.
        unmoved = replace(carried, quotes=previous(book.quotes))
        aged = with_rates = np.nan_to_num(unmoved.price().upfront)
        if isinstance(self._timeline.market.rate, Field):
            old_curves = DiscountCurves(previous(book.curves.years), previous(book.curves.log_discount))
            aged = np.nan_to_num(replace(unmoved, curves=old_curves).price().upfront)
        pnl = {"roll_down": aged - previous(upfront)} | ({} if aged is with_rates else {"rates": with_rates - aged})

        priced = rpv01 > 0
        risk = {
            "cs01": cs01,
            "jump_to_default": np.where(priced, 1 - self._recoveries[self._set_of] - upfront, 0.0),
            "rpv01": rpv01,
            "spread": np.where(priced, self._coupons + upfront / np.where(priced, rpv01, 1.0), 0.0),
            "quote_delta": np.ones_like(cs01) if self._are_upfronts else cs01 / BASIS_POINT,
        }
        return Marks(upfront, kept - upfront, pnl, risk)

    def _gather_curves(self) -> None:
        contracts, panel = self._contracts, self._timeline.panel(self._key)
        keys = [(c.name, c.recovery, c.coupon if self._are_upfronts else None) for c in contracts]
        self._set_of = pd.factorize(pd.Series(keys, dtype=object))[0].astype(np.int64)
        self._leaders = np.unique(self._set_of, return_index=True)[1].tolist()
        names = [contracts[leader].name for leader in self._leaders]
        locate(self._key, panel.columns.get_level_values(0).unique(), names)
        self._tenors = sorted({t for _, t in panel.columns if tenor_months(t) % 3 == 0}, key=tenor_months)
        if not self._tenors:
            raise PricingError(f"Field '{self._key}' has no standard CDS tenor: they are multiples of three months.")
        wanted = pd.MultiIndex.from_product([range(len(names)), self._tenors])
        columns = panel.columns.get_indexer([(names[group], tenor) for group, tenor in wanted]).reshape(len(names), -1)

        self._quotes = np.ascontiguousarray(panel.current[:, columns])
        self._quotes[:, columns < 0] = np.nan
        statuses = quote_status(panel)
        # A name's curve is as good as its best tenor.
        best = np.where((columns >= 0) & (statuses[:, columns] != Status.UNLISTED), statuses[:, columns], 127).min(
            axis=2
        )
        best[best == 127] = Status.UNLISTED
        last = np.where(columns < 0, np.nan, panel.last[0, columns])
        _carry_stale_tenors(self._quotes, np.ascontiguousarray(statuses[:, columns]), last, self._are_upfronts)
        # A tenor that the name has never had a quote for is read off its curve.
        own = panel.columns.get_indexer([(contract.name, contract.tenor) for contract in contracts])
        has_own = (own >= 0) & (statuses[:, own] != Status.UNLISTED)
        self.status = np.where(has_own, statuses[:, own], best[:, self._set_of]).astype(np.int8)

    def _book(self, maturities: Ints) -> Book:
        """The book of par spreads. Upfront quotes are converted to them first."""
        days, months = self._timeline.days, np.array([tenor_months(tenor) for tenor in self._tenors], dtype=np.int64)
        pillars = standard_maturity(days[:, None], months) if self._tenors else None
        curves = discount_curves(self._timeline)
        book = Book(days, curves, maturities, self._coupons, self._quotes, self._recoveries, self._set_of, pillars)
        if not self._are_upfronts:
            return book
        quoted = replace(book, are_upfronts=True)
        if pillars is not None:
            set_of = np.repeat(np.arange(len(self._leaders)), len(months))
            coupons = self._coupons[self._leaders][set_of]
            quoted = replace(quoted, maturities=np.tile(pillars, len(self._leaders)), coupons=coupons, set_of=set_of)
        prices = quoted.price()
        self._check_fit(prices, maturities)
        spreads = quoted.coupons + prices.upfront / np.where(prices.rpv01 > 0, prices.rpv01, np.nan)
        return replace(book, quotes=np.where(np.isnan(prices.hazards), np.nan, spreads.reshape(self._quotes.shape)))

    def _check_fit(self, prices: Prices, maturities: Ints) -> None:
        days = self._timeline.days
        if self._tenors:
            months = np.array([tenor_months(tenor) for tenor in self._tenors])
            is_live = (standard_maturity(days[:, None], months) > days[:, None])[:, None, :]
        else:
            is_live = (maturities > days[:, None])[:, :, None]
        unfitted = np.isnan(prices.hazards) & ~np.isnan(self._quotes) & is_live
        self._refuse(unfitted & np.isnan(prices.hazards).all(axis=2, keepdims=True), "fits no hazard rate")
        for bar, group, tenor in np.argwhere(unfitted):
            text = (
                f"{self._describe(bar, group, tenor)} fits no hazard rate given the shorter tenors, so it is not used."
            )
            self.notes.append(Note(int(bar), int(self._leaders[group]), text))
            for column in np.flatnonzero(self._set_of == group).tolist():
                if self._contracts[column].tenor == self._tenors[tenor] and self.status[bar, column] == Status.QUOTED:
                    self.status[bar, column] = Status.STALE
        inverted = np.asarray((prices.hazards < 0).any(axis=2))
        for group in np.flatnonzero(inverted.any(axis=0)):
            bars = np.flatnonzero(inverted[:, group])
            text = (
                f"The curve implies a negative forward hazard rate on {len(bars):,} bars, the first on "
                f"{self._timeline.dates[bars[0]].date()}. Contracts are marked to the quotes all the same."
            )
            self.notes.append(Note(int(bars[-1]), int(self._leaders[group]), text))

    def _describe(self, bar: int, group: int, tenor: int) -> str:
        label = f"{self._tenors[tenor]} " if self._tenors else ""
        quote = self._quotes[bar, group, tenor]
        amount = f"{quote:.2%}" if self._are_upfronts else f"{quote / BASIS_POINT:,.1f} bp"
        return f"The {label}{self._key} quote of {amount}"

    def _refuse(self, bad: Bools, why: str) -> None:
        if bad.any():
            bar, group, tenor = np.argwhere(bad)[0]
            raise PricingError(
                f"{self._contracts[self._leaders[group]].name} cannot be priced on {self._timeline.dates[bar].date()}. "
                f"{self._describe(bar, group, tenor)} {why}. Correct or blank it, or check the unit and the recovery."
            )


@compiled
def _carry_stale_tenors(quotes: Floats, statuses: Codes, last_known: Floats, are_upfronts: bool) -> None:
    """Move each stale tenor with its fresh neighbours, so that an old quote cannot bend a curve that has moved on.

    Once every tenor is past its age limit, the curve stays as it last stood.
    """
    bars, names, tenors = quotes.shape
    for bar in range(bars):
        for name in range(names):
            now, before = quotes[bar, name], quotes[bar - 1, name] if bar else last_known[name]
            is_silent = True
            for tenor in range(tenors):
                is_silent = is_silent and np.isnan(now[tenor])
            for tenor in range(tenors):
                if is_silent:
                    now[tenor] = before[tenor]
                elif statuses[bar, name, tenor] == Status.STALE.value and not np.isnan(now[tenor] + before[tenor]):
                    total, count = 0.0, 0
                    for step in (-1, 1):
                        for other in range(tenor + step, tenors if step > 0 else -1, step):
                            move = now[other] - before[other] if are_upfronts else now[other] / before[other] - 1
                            if statuses[bar, name, other] == Status.QUOTED.value and np.isfinite(move):
                                total, count = total + move, count + 1
                                break
                    now[tenor] = before[tenor] + total / max(count, 1) * (1.0 if are_upfronts else before[tenor])
