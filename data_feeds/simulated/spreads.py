"""Five-year spreads with a common factor, calm and stressed regimes, and fat tails."""

import numpy as np
import pandas as pd

from data_feeds.arrays import DateLike, Floats, to_date
from data_feeds.errors import require_number
from data_feeds.market import MarketData

_DEGREES_OF_FREEDOM = 4
_LEAVE_CALM, _LEAVE_STRESS = 1 / 300, 1 / 70
_CALM_VOLATILITY, _STRESS_VOLATILITY = 0.017, 0.038
_STRESS_WIDENING = 1.1
_REVERSION = 1 / 200


def simulate(
    *, seed: int, names: int = 12, days: int = 1500, start: DateLike = "2015-01-01", rate: float = 0.01
) -> MarketData:
    """Fields: `spread`."""
    dates, labels = calendar_and_names(start, days, names)
    spreads = spread_paths(np.random.default_rng(seed), days, names)
    return MarketData(spread=pd.DataFrame(spreads, dates, labels), rate=rate, simulated=True)


def calendar_and_names(start: DateLike, days: int, names: int) -> tuple[pd.DatetimeIndex, list[str]]:
    """Business days, and names that nobody could take for real issuers."""
    require_number("days", days, 2, 50_000, whole=True)
    require_number("names", names, 1, whole=True)
    width = max(2, len(str(names)))
    return pd.bdate_range(to_date(start, "start"), periods=days), [f"SIM{i + 1:0{width}}" for i in range(names)]


def spread_paths(rng: np.random.Generator, days: int, names: int) -> Floats:
    """Mean-reverting log spreads with Student-t shocks. Stress raises their level and their volatility."""
    calm_level = np.log(np.sort(rng.uniform(0.003, 0.03, names)))
    loading = rng.uniform(0.5, 0.85, names)
    scale = rng.uniform(0.75, 1.3, names)
    shocks = rng.standard_t(_DEGREES_OF_FREEDOM, (days, names + 1)) * np.sqrt(1 - 2 / _DEGREES_OF_FREEDOM)
    shocks = scale * (loading * shocks[:, :1] + np.sqrt(1 - loading**2) * shocks[:, 1:])
    switches = rng.random(days)

    paths = np.empty((days, names))
    level, stressed = calm_level, False
    for day in range(days):
        paths[day] = level
        stressed ^= bool(switches[day] < (_LEAVE_STRESS if stressed else _LEAVE_CALM))
        anchor = calm_level + stressed * _STRESS_WIDENING * loading
        volatility = _STRESS_VOLATILITY if stressed else _CALM_VOLATILITY
        level = level + _REVERSION * (anchor - level) + volatility * shocks[day]
    return np.exp(paths)


def rate_curves(rng: np.random.Generator, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Zero rates from a mean-reverting level and slope."""
    years = {"3M": 0.25, "1Y": 1, "2Y": 2, "5Y": 5, "10Y": 10, "30Y": 30}
    shocks = rng.normal(0, (3.5e-4, 2.5e-4), (len(dates), 2))
    shocks[0] = 0.0
    reversion = 1 / 500
    level, slope = (pd.DataFrame(shocks).ewm(alpha=reversion, adjust=False).mean() / reversion).to_numpy().T
    curves = {tenor: 0.03 + level + (slope - 0.015) * np.exp(-time / 4) for tenor, time in years.items()}
    return pd.DataFrame(curves, dates)
