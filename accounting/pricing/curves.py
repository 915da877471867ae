"""Discount curves: log-linear discount factors on ACT/365 time, with the last forward rate held beyond the end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from accounting.compiled import compiled, compiled_in_place
from accounting.errors import PricingError
from accounting.pricing.calendars import TOKYO
from accounting.pricing.dates import add_months, business_day, thirty_360
from data_feeds import DataError, Field, Timeline
from data_feeds.arrays import DateLike, Floats, Ints, day_numbers, read_only, to_date
from data_feeds.errors import require_choice
from data_feeds.tenors import curve_tenors, parse_tenor, tenor_months
from data_feeds.timeline import Window

_SWAP_MONTHS = {"isda-usd": 6, "isda-eur": 12}
_OIS_YEAR_DAYS = {"ois-usd": 360, "ois-eur": 360, "ois-chf": 360, "ois-gbp": 365, "ois-jpy": 365, "ois-aud": 365}
_SPOT_LAG = 2


@dataclass(frozen=True, eq=False)
class DiscountCurve:
    """One date's curve. Build it with a class method; tenors map to decimal rates, as in `{"5Y": 0.03}`.

    Args:
        years: The time to each node, in days over 365.
        log_discount: The logarithm of the discount factor at each node. It is linear between them.

    Example:
        ```python
        from accounting import DiscountCurve

        curve = DiscountCurve.from_zero_rates({"1Y": 0.04, "5Y": 0.035})
        print(curve.discount([0.5, 1, 5]))
        ```
    """

    years: Floats
    log_discount: Floats

    @classmethod
    def flat(cls, rate: float) -> "DiscountCurve":
        """One continuously compounded rate, as a decimal, for every maturity."""
        return cls(np.ones(1), np.array([-float(rate)]))

    @classmethod
    def from_zero_rates(cls, rates: Mapping[str, float]) -> "DiscountCurve":
        """Continuously compounded zero rates."""
        return _one_curve(rates, "zero", 0)

    @classmethod
    def from_par_yields(cls, yields: Mapping[str, float]) -> "DiscountCurve":
        """Treasury par yields: simple interest up to six months, semi-annual coupons beyond."""
        return _one_curve(yields, "par", 0)

    @classmethod
    def from_isda(
        cls, trade_date: DateLike, rates: Mapping[str, float], currency: Literal["USD", "EUR"] = "USD"
    ) -> "DiscountCurve":
        """The ISDA standard curve: deposits up to 1Y and swaps beyond."""
        require_choice("currency", currency, ("USD", "EUR"))
        return _one_curve(rates, f"isda-{currency.lower()}", int(day_numbers(to_date(trade_date))))

    @classmethod
    def from_ois(cls, trade_date: DateLike, rates: Mapping[str, float], currency: str = "USD") -> "DiscountCurve":
        """ISDA's overnight-rate curve, in USD, EUR, GBP, JPY, CHF or AUD: swaps from spot with a yearly fixed leg."""
        require_choice("currency", currency, [basis.removeprefix("ois-").upper() for basis in _OIS_YEAR_DAYS])
        return _one_curve(rates, f"ois-{currency.lower()}", int(day_numbers(to_date(trade_date))))

    def discount(self, years: ArrayLike) -> Floats:
        """What one unit, paid so many `years` from now, is worth today. The result has the shape of `years`."""
        times = np.array(years, dtype=float)
        curves = DiscountCurves(self.years[None, :], self.log_discount[None, :])
        return curves.discount(times.reshape(1, -1)).reshape(times.shape)


@dataclass(frozen=True, eq=False)
class DiscountCurves:
    """A curve for each bar: node times and log discount factors, bars by nodes."""

    years: Floats
    log_discount: Floats

    def __getitem__(self, bar: int) -> DiscountCurve:
        return DiscountCurve(self.years[bar], self.log_discount[bar])

    def discount(self, years: Floats) -> Floats:
        """Discount factors, bars by times. `years` is one row of times, or a row for each bar."""
        times = np.array(np.broadcast_to(years, (len(self.years), years.shape[-1])), dtype=float, order="C")
        _to_log_discounts(np.array(self.years), np.array(self.log_discount), times)
        return np.asarray(np.exp(times, out=times))


_BUILT: WeakKeyDictionary[Timeline, DiscountCurves] = WeakKeyDictionary()


def discount_curves(timeline: Timeline) -> DiscountCurves:
    """The market's `rate` as a curve for each bar. A timeline's curves are built once."""
    if isinstance(timeline, Window):
        whole = discount_curves(timeline.whole)
        return DiscountCurves(whole.years[timeline.rows], whole.log_discount[timeline.rows])
    if timeline not in _BUILT:
        _BUILT[timeline] = _curves_on(timeline)
    return _BUILT[timeline]


def cash_returns(timeline: Timeline) -> Floats:
    """What one unit of cash earns over each bar, on the curve of the bar before."""
    ahead = np.append(timeline.years[1:], 0.0)
    growth = 1 / discount_curves(timeline).discount(ahead[:, None])[:-1, 0]
    return read_only(np.concatenate([[0.0], growth - 1]))


def _curves_on(timeline: Timeline) -> DiscountCurves:
    rate = timeline.market.own_rate
    if not isinstance(rate, Field):
        return DiscountCurves(read_only(np.ones((len(timeline), 1))), read_only(np.full((len(timeline), 1), -rate)))
    quotes = timeline.panel("rate").current
    missing = np.isnan(quotes).all(axis=1)
    if missing.any():
        whose = f" of {timeline.market.currency}" if timeline.market.currencies and timeline.market.currency else ""
        raise DataError(
            f"Field 'rate'{whose} has no value on or in the {rate.max_age} days before "
            f"{timeline.dates[missing][0].date()}. "
            "Supply rates for the whole run and its warm-up, move start or end, or raise the field's max_age."
        )
    coded = curve_tenors(map(str, rate.columns))
    months = [parse_tenor(coded.get(column, column)) for column in rate.columns]
    if len(months) == 1 and (months[0] is None or rate.basis == "zero"):
        if rate.basis != "zero":
            raise DataError(f"Field 'rate' has the basis '{rate.basis}', so its column must be named by a tenor.")
        months = [12]
    if None in months or len(set(months)) < len(months):
        raise DataError(f"The columns of 'rate' must be distinct tenors such as 3M and 5Y, not {list(rate.columns)}.")
    years, log_discount = _build(np.array(months), quotes, rate.basis, timeline.days)
    failed = ~np.isfinite(log_discount).all(axis=1)
    if failed.any():
        raise PricingError(f"The rates of {timeline.dates[failed][0].date()} give no discount curve. Check that row.")
    return DiscountCurves(read_only(years), read_only(log_discount))


def _one_curve(rates: Mapping[str, float], basis: str, day: int) -> DiscountCurve:
    months = np.array([tenor_months(tenor) for tenor, _ in rates.items()], dtype=np.int64)
    quotes = np.array([[rate for _, rate in rates.items()]], dtype=float)
    if not len(months) or len(set(months)) < len(months) or not (np.abs(quotes) < 1).all():
        raise DataError(f"A curve needs distinct tenors with decimal rates (0.03 for 3%), not {dict(rates)}.")
    years, log_discount = _build(months, quotes, basis, np.array([day]))
    if not np.isfinite(log_discount).all():
        raise PricingError(f"No positive discount factors fit the rates {dict(rates)}.")
    return DiscountCurve(years[0], log_discount[0])


def _build(months: Ints, quotes: Floats, basis: str, days: Ints) -> tuple[Floats, Floats]:
    order = np.argsort(months)
    months, quotes = months[order], np.array(quotes[:, order], order="C")
    if basis in _SWAP_MONTHS:
        times, accruals = _isda_schedules(months, days, _SWAP_MONTHS[basis])
    elif basis in _OIS_YEAR_DAYS:
        times, accruals = _ois_schedules(months, days, basis)
    else:
        times, accruals = (np.repeat(array[None], len(days), axis=0) for array in _bond_schedules(months))
    return _bootstrap(times, accruals, quotes, basis == "zero")


def _bond_schedules(months: Ints) -> tuple[Floats, Floats]:
    """Start and payment times of each tenor, padded with its maturity, and the accrual that ends at each."""
    steps = np.arange(-(-months.max() // 6) + 1)
    first = (months[:, None] - 1) % 6 + 1
    times = np.clip(first + 6 * (steps - 1), 0, months[:, None]) / 12
    return times, np.diff(times, prepend=0.0)


def _isda_schedules(months: Ints, days: Ints, swap_months: int) -> tuple[Floats, Floats]:
    deposit = (months <= 12)[:, None]
    steps = np.arange(max(1, -(-months.max() // swap_months)) + 1)
    ahead = np.minimum(steps * np.where(deposit, 12, swap_months), months[:, None])
    dates = business_day(add_months(business_day(days, _SPOT_LAG)[:, None, None], ahead), modified=True)
    starts = np.concatenate([dates[..., :1], dates[..., :-1]], axis=-1)
    accruals = np.where(deposit, dates - starts, thirty_360(starts, dates)) / 360
    return (dates - days[:, None, None]) / 365, accruals


def _ois_schedules(months: Ints, days: Ints, basis: str) -> tuple[Floats, Floats]:
    """Periods are counted back from the maturity, so that one of 18 months starts with a half."""
    holidays = TOKYO.holidays if basis == "ois-jpy" else None
    steps = np.arange(-(-months.max() // 12) + 1)
    ahead = np.clip((months[:, None] - 1) % 12 + 1 + 12 * (steps - 1), 0, months[:, None])
    spot = business_day(days, _SPOT_LAG, holidays=holidays)
    dates = business_day(add_months(spot[:, None, None], ahead), modified=True, holidays=holidays)
    accruals = np.diff(dates, prepend=dates[..., :1], axis=-1) / _OIS_YEAR_DAYS[basis]
    return (dates - days[:, None, None]) / 365, accruals


@compiled_in_place
def log_discount_at(years: Floats, log_discount: Floats, time: float) -> Any:
    node = 0
    while node < len(years) - 1 and years[node] < time:
        node += 1
    start, level = (years[node - 1], log_discount[node - 1]) if node else (0.0, 0.0)
    return level + (log_discount[node] - level) * (time - start) / (years[node] - start)


@compiled_in_place
def _to_log_discounts(years: Floats, log_discount: Floats, times: Floats) -> None:
    for bar in range(len(times)):
        for k in range(times.shape[1]):
            times[bar, k] = log_discount_at(years[bar], log_discount[bar], times[bar, k])


@compiled
def _bootstrap(times: Floats, accruals: Floats, quotes: Floats, are_zero_rates: bool) -> tuple[Floats, Floats]:
    """Solve node by node so that each quote prices at par. A missing tenor is read off the other nodes."""
    bars, tenors = quotes.shape
    all_years, all_logs = np.empty((bars, tenors)), np.empty((bars, tenors))
    years, logs = np.empty(tenors), np.empty(tenors)
    for bar in range(bars):
        count = 0
        for k in range(tenors):
            all_years[bar, k] = times[bar, k, -1]
            if not np.isnan(quotes[bar, k]):
                years[count], logs[count] = all_years[bar, k], -quotes[bar, k] * all_years[bar, k]
                count += 1
                if not are_zero_rates:
                    _solve_last_node(years[:count], logs[:count], times[bar, k], accruals[bar, k], quotes[bar, k])
        for k in range(tenors):
            all_logs[bar, k] = log_discount_at(years[:count], logs[:count], all_years[bar, k])
    return all_years, all_logs


@compiled
def _solve_last_node(years: Floats, logs: Floats, times: Floats, accruals: Floats, rate: float) -> None:
    start = years[-2] if len(years) > 1 else 0.0
    for _ in range(50):
        value = slope = 0.0
        for j in range(len(times)):
            amount = rate * accruals[j] + (j == len(times) - 1) - (j == 0)
            if amount:
                present = amount * np.exp(log_discount_at(years, logs, times[j]))
                value += present
                slope += present * max(times[j] - start, 0.0) / (years[-1] - start)
        logs[-1] -= value / slope
        if abs(value) < 1e-14:
            return
    logs[-1] = np.nan
