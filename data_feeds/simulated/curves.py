"""Term structures from a square-root default intensity, plus pricing errors."""

from typing import Literal

import numpy as np
import pandas as pd

from data_feeds.arrays import DateLike, Floats
from data_feeds.errors import require_choice, require_number
from data_feeds.market import MarketData
from data_feeds.simulated.spreads import calendar_and_names, rate_curves

TENOR_YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 30)
_DAY = 1 / 260
_REVERSION = 0.9


def simulate(
    *,
    seed: int,
    names: int = 6,
    days: int = 1500,
    start: DateLike = "2015-01-01",
    noise: float = 0.02,
    errors: Literal["independent", "random-walk"] = "independent",
) -> MarketData:
    """Fields: `spread`, by (name, tenor), and `rate`.

    Every tenor but 5Y has a relative error of size `noise`. Independent errors reverse, so a strategy can profit from
    them. Random-walk errors, which reach that size in a year, cannot be predicted.
    """
    require_number("noise", noise, 0, 0.2)
    require_choice("errors", errors, ("independent", "random-walk"))
    rng = np.random.default_rng(seed)
    dates, labels = calendar_and_names(start, days, names)
    rates = rate_curves(rng, dates)
    level, sigma, kappa = rng.uniform(0.012, 0.04, names), rng.uniform(0.08, 0.14, names), rng.uniform(-0.2, 0, names)
    intensity = np.empty((days, names))
    intensity[0] = level
    scale = sigma**2 * -np.expm1(-_REVERSION * _DAY) / (4 * _REVERSION)
    for day in range(1, days):
        centre = intensity[day - 1] * np.exp(-_REVERSION * _DAY) / scale
        intensity[day] = scale * rng.noncentral_chisquare(4 * _REVERSION * level / sigma**2, centre)

    quarters = np.arange(4 * TENOR_YEARS[-1] + 1) / 4
    nodes = [0.25, 1, 2, 5, 10, 30]
    discounts = np.exp(-np.array([np.interp(quarters, [0, *nodes], [0, *(row * nodes)]) for row in rates.to_numpy()]))
    spreads = np.empty((days, names, len(TENOR_YEARS)))
    for name in range(names):
        shocks = rng.normal(0, noise, spreads[:, name].shape) * (np.array(TENOR_YEARS) != 5)
        error = shocks if errors == "independent" else shocks.cumsum(axis=0) * np.sqrt(_DAY)
        survival = _survival(intensity[:, name], quarters, 0.1 * level[name], kappa[name], sigma[name])
        spreads[:, name] = _par_spreads(survival, discounts) * np.exp(error)
    columns = pd.MultiIndex.from_product([labels, [f"{years}Y" for years in TENOR_YEARS]])
    return MarketData(spread=pd.DataFrame(spreads.reshape(days, -1), dates, columns), rate=rates, simulated=True)


def _survival(intensity: Floats, years: Floats, alpha: float, kappa: float, sigma: float) -> Floats:
    root = np.sqrt(kappa**2 + 2 * sigma**2)
    bend = np.cosh(root * years / 2) + kappa / root * np.sinh(root * years / 2)
    level = 2 * alpha / sigma**2 * (kappa * years / 2 - np.log(bend))
    return np.asarray(np.exp(level - np.outer(intensity, 2 * np.sinh(root * years / 2) / (root * bend))))


def _par_spreads(survival: Floats, discounts: Floats, loss: float = 0.6) -> Floats:
    defaults = -np.diff(survival) * np.sqrt(discounts[:, 1:] * discounts[:, :-1])
    annuity = (survival[:, 1:] * discounts[:, 1:] + defaults / 2) / 4
    ends = 4 * np.array(TENOR_YEARS) - 1
    return np.asarray(loss * defaults.cumsum(axis=1)[:, ends] / annuity.cumsum(axis=1)[:, ends])
