"""Prices many contracts on many dates from their names' quotes."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from accounting.cds.conventions import COUPON_DAYS, SETTLEMENT_DAYS
from accounting.cds.legs import (
    ACCRUED,
    GRID_COLUMNS,
    KNOT,
    PATH_COLUMNS,
    RISKY_DISCOUNT,
    TERM_COLUMNS,
    advance,
    build_grid,
    fit_hazard,
    legs,
)
from accounting.compiled import compiled, in_threads
from accounting.curves import DiscountCurves, log_discount_at
from accounting.dates import business_day
from data_feeds.arrays import Floats, Ints

BASIS_POINT = 1e-4


class Prices(NamedTuple):
    """Dates by contracts; NaN where no quote could be fitted, and zero once matured."""

    upfront: Floats
    rpv01: Floats
    accrual: Floats
    """Years of premium from the last coupon to step-in."""
    hazards: Floats
    """Dates by quote sets by tenors; NaN for a quote that is missing or fits no hazard."""


@dataclass(frozen=True)
class Book:
    """Contracts to price on each date, and the quotes to price them from.

    With `pillars`, each set of quotes is a term structure to bootstrap. Without, a set is a single quote for its
    contract's own maturity, which gives a flat hazard.
    """

    days: Ints
    curves: DiscountCurves
    maturities: Ints
    """Dates by contracts."""
    coupons: Floats
    """One row, or dates by contracts."""
    quotes: Floats
    """Dates by sets by tenors."""
    recoveries: Floats
    """One row, or dates by sets."""
    set_of: Ints
    """Each contract's set of quotes. Without pillars, contract i has set i."""
    pillars: Ints | None = None
    """The quotes' maturities: dates by tenors, ascending."""
    are_upfronts: bool = False
    """Whether quotes are upfronts on the coupon of their set's contracts, rather than spreads."""

    def price(self) -> Prices:
        dates, sets, _ = self.quotes.shape
        shape = self.maturities.shape
        prices = Prices(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.full(self.quotes.shape, np.nan))
        order = np.argsort(self.set_of, kind="stable")
        edges = np.searchsorted(self.set_of[order], np.arange(sets + 1))
        pillars = np.empty((dates, 0), np.int64) if self.pillars is None else self.pillars
        inputs = [
            *(self.days, business_day(self.days, SETTLEMENT_DAYS), COUPON_DAYS, self.curves.years),
            *(self.curves.log_discount, self.maturities, np.atleast_2d(self.coupons), self.quotes),
            *(np.atleast_2d(self.recoveries), pillars, order, edges),
        ]
        # One memory layout, so that the kernel is compiled once.
        arrays: list[Any] = [np.require(array, requirements=["C", "W"]) for array in inputs]

        def work(first: int, stop: int) -> None:
            _price_dates(first, stop, self.are_upfronts, *arrays, *prices)  # type: ignore[call-arg]

        in_threads(work, dates, smallest=max(1, 2000 // shape[1]))
        return prices

    def cs01(self, prices: Prices) -> Floats:
        """The change in upfront when every spread rises by one basis point. `prices` are this book's own."""
        fitted = np.where(np.isnan(prices.hazards), np.nan, self.quotes)
        bumped = replace(self, quotes=fitted + BASIS_POINT).price()
        change = bumped.upfront - prices.upfront
        at_the_limit = (np.isnan(bumped.hazards) != np.isnan(fitted)).any(axis=2)[:, self.set_of]
        if at_the_limit.any():
            lowered = replace(self, quotes=np.maximum(fitted - BASIS_POINT, 0.0)).price()
            change = np.where(at_the_limit, prices.upfront - lowered.upfront, change)
        return change

    def on(self, rows: Ints) -> "Book":
        """Some of the dates. Coupons and recoveries must be one row."""
        curves = DiscountCurves(self.curves.years[rows], self.curves.log_discount[rows])
        pillars = None if self.pillars is None else self.pillars[rows]
        quotes, maturities = self.quotes[rows], self.maturities[rows]
        return replace(self, days=self.days[rows], curves=curves, maturities=maturities, quotes=quotes, pillars=pillars)


@compiled
def _price_dates(
    first: int,
    stop: int,
    are_upfronts: bool,
    days: Ints,
    settlements: Ints,
    coupon_days: Ints,
    rate_years: Floats,
    rate_logs: Floats,
    maturities: Ints,
    coupons: Floats,
    quotes: Floats,
    recoveries: Floats,
    pillars: Ints,
    order: Ints,
    edges: Ints,
    upfronts: Floats,
    rpv01s: Floats,
    accruals: Floats,
    hazards: Floats,
) -> None:
    ends = np.empty(maturities.shape[1] + pillars.shape[1], np.int64)
    terms = np.empty((len(ends), TERM_COLUMNS))
    grid, path = np.empty((0, GRID_COLUMNS)), np.empty((0, PATH_COLUMNS))
    for row in range(first, stop):
        day = days[row]
        count = _insert(ends, _insert(ends, 0, pillars[row], day), maturities[row], day)
        if not count:
            continue
        knots = (ends[count - 1] - day) // 88 + rate_years.shape[1] + count + 4
        if knots > len(grid):
            grid, path = np.empty((knots, GRID_COLUMNS)), np.zeros((knots, PATH_COLUMNS))
            path[0, RISKY_DISCOUNT] = 1.0
        live, years, logs = (
            ends[:count],
            rate_years[min(row, len(rate_years) - 1)],
            rate_logs[min(row, len(rate_logs) - 1)],
        )
        build_grid(day, live, coupon_days, years, logs, grid, terms)
        settle = math.exp(log_discount_at(years, logs, (settlements[row] - day) / 365))
        row_coupons, row_recoveries = coupons[min(row, len(coupons) - 1)], recoveries[min(row, len(recoveries) - 1)]

        for group in range(len(edges) - 1):
            leader, loss = order[edges[group]], 1 - row_recoveries[group]
            reached, hazard = 0, math.nan
            for tenor in range(quotes.shape[2]):
                quote = quotes[row, group, tenor]
                maturity = pillars[row, tenor] if pillars.shape[1] else maturities[row, leader]
                if math.isnan(quote) or maturity <= day:
                    continue
                slot = np.searchsorted(live, maturity)
                coupon, upfront = (row_coupons[leader], quote) if are_upfronts else (quote, 0.0)
                found = hazards[row, group, tenor] = fit_hazard(
                    grid, path, terms, reached, slot, settle, loss, coupon, upfront
                )
                if not math.isnan(found):
                    reached, hazard = int(terms[slot, KNOT]), found
            for member in range(edges[group], edges[group + 1]):
                contract = order[member]
                if maturities[row, contract] <= day:
                    continue
                slot = np.searchsorted(live, maturities[row, contract])
                accruals[row, contract] = terms[slot, ACCRUED]
                if math.isnan(hazard):
                    upfronts[row, contract] = rpv01s[row, contract] = math.nan
                    continue
                if terms[slot, KNOT] > reached:
                    advance(grid, path, reached, int(terms[slot, KNOT]), max(hazard, 0.0))
                    reached = int(terms[slot, KNOT])
                protection, rpv01 = legs(grid, path, terms, slot, settle)
                upfronts[row, contract], rpv01s[row, contract] = (
                    loss * protection - row_coupons[contract] * rpv01,
                    rpv01,
                )


@compiled
def _insert(ends: Ints, count: int, candidates: Ints, after: int) -> int:
    """Add the candidates later than `after` to the first `count` entries, keeping them sorted and distinct."""
    for candidate in candidates:
        place = np.searchsorted(ends[:count], candidate)
        if candidate > after and (place == count or ends[place] != candidate):
            for later in range(count, place, -1):
                ends[later] = ends[later - 1]
            ends[place] = candidate
            count += 1
    return count
