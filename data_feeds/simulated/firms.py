"""Firms with stocks, balance sheets and CDS curves, whose defaults raise each other's default intensities."""

import numpy as np
import pandas as pd

from data_feeds.arrays import DateLike, Floats
from data_feeds.field import Field
from data_feeds.market import MarketData
from data_feeds.simulated.spreads import calendar_and_names

TENOR_YEARS = (1, 3, 5, 7, 10)
_DAY = 1 / 252
_RATE, _PREMIUM, _CORRELATION, _LOSS = 0.03, 0.05, 0.1137, 0.6
_REAL_SHARE = 0.6
"""Real defaults are rarer than the market prices them."""


def simulate(*, seed: int, names: int = 8, days: int = 1100, start: DateLike = "2015-01-01") -> MarketData:
    """Fields: `price`, `spread` by (name, tenor), `shares`, `liabilities`, `index`, and credit events.

    The market's intensity is alpha + beta / price + gamma x defaults so far. Spreads follow its expected path.
    """
    rng = np.random.default_rng(seed)
    dates, labels = calendar_and_names(start, days, names)
    volatility, level = rng.uniform(0.3, 0.5, names), np.sort(np.exp(rng.uniform(np.log(0.006), np.log(0.06), names)))
    prices, defaults_so_far = np.full((days, names), np.nan), np.zeros(days)
    alpha, beta, gamma = level / 2, level / 2 * 50, level * rng.uniform(0.5, 1.5, names) / names
    common = rng.normal(size=days)
    shocks = np.sqrt(_CORRELATION) * common[:, None] + np.sqrt(1 - _CORRELATION) * rng.normal(size=(days, names))
    chances, price = rng.random((days, names)), np.full(names, 50.0)
    events: list[tuple[object, ...]] = []
    for day in range(days):
        real_intensity = _REAL_SHARE * (alpha + beta / price + gamma * len(events))
        for name in np.flatnonzero(chances[day] < real_intensity * _DAY):
            events.append(
                (labels[name], dates[day], dates[day] + pd.Timedelta(weeks=4), round(rng.uniform(0.1, 0.6), 3))
            )
            price[name] = np.nan
        prices[day], defaults_so_far[day] = price, len(events)
        drift = _RATE + _PREMIUM + real_intensity - volatility**2 / 2
        price = price * np.exp(drift * _DAY + volatility * np.sqrt(_DAY) * shocks[day])

    spreads = _spreads(alpha + gamma * defaults_so_far[:, None], beta / prices, gamma, volatility)
    columns = pd.MultiIndex.from_product([labels, [f"{years}Y" for years in TENOR_YEARS]])
    quarters = pd.date_range(dates[0] - pd.DateOffset(months=9), dates[-1], freq="QE")
    shares = np.tile(rng.uniform(1e8, 1e9, names).round(), (len(quarters), 1))
    liabilities = shares * 50 * level / 0.01 * np.exp(rng.normal(0.005, 0.03, shares.shape).cumsum(axis=0))
    return MarketData(
        price=pd.DataFrame(prices, dates, labels),
        spread=pd.DataFrame(spreads.reshape(days, -1), dates, columns),
        shares=Field(pd.DataFrame(shares, quarters, labels), lag=45),
        liabilities=Field(pd.DataFrame(liabilities, quarters, labels), lag=45),
        index=pd.Series(1000 * np.exp((0.06 * _DAY + 0.15 * np.sqrt(_DAY) * common).cumsum()), dates, name="Index"),
        rate=_RATE,
        credit_events=pd.DataFrame(events, columns=["name", "event_date", "auction_date", "recovery"]),
        simulated=True,
    )


def _spreads(steady: Floats, from_stock: Floats, gamma: Floats, volatility: Floats) -> Floats:
    """Par spreads when the stock's part of the intensity, and the others' defaults, follow their expected paths."""
    step, spreads = 0.125, []
    survival, others = np.ones_like(steady), np.zeros_like(steady)
    protection, annuity = np.zeros_like(steady), np.zeros_like(steady)
    for count in range(1, int(TENOR_YEARS[-1] / step) + 1):
        intensity = steady + from_stock + gamma * others
        lost = -survival * np.expm1(-intensity * step)
        discount = np.exp(-_RATE * (count - 0.5) * step)
        protection, annuity = protection + discount * _LOSS * lost, annuity + discount * step * (survival - lost / 2)
        survival, others = survival - lost, others + np.nansum(lost, axis=1, keepdims=True) - lost
        from_stock = from_stock * np.exp((volatility**2 - _RATE - intensity - from_stock) * step)
        if count * step in TENOR_YEARS:
            spreads.append(protection / annuity * 360 / 365)
    return np.stack(spreads, axis=2)
