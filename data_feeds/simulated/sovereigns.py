"""Countries with spreads, bond yields, and yearly GDP and debt that are published late."""

import numpy as np
import pandas as pd

from data_feeds.arrays import DateLike
from data_feeds.field import Field
from data_feeds.market import MarketData
from data_feeds.simulated.spreads import calendar_and_names, rate_curves, spread_paths

_PUBLICATION_LAG = 120


def simulate(*, seed: int, names: int = 11, days: int = 1500, start: DateLike = "2015-01-01") -> MarketData:
    """Fields: `spread`, `yields` (10Y), `gdp`, `debt` and `rate`. Countries with wider spreads owe more."""
    rng = np.random.default_rng(seed)
    dates, labels = calendar_and_names(start, days, names)
    spreads = pd.DataFrame(spread_paths(rng, days, names), dates, labels)
    rates = rate_curves(rng, dates)
    basis = pd.DataFrame(rng.normal(0, 1e-3, (days, names)), dates, labels).ewm(alpha=0.05, adjust=False).mean()
    yields = (spreads + basis).add(np.expm1(rates["10Y"]), axis=0)

    years = pd.to_datetime([f"{year}-12-31" for year in range(dates[0].year - 2, dates[-1].year + 1)])
    gdp = np.exp(rng.uniform(12, 14.7, names) + rng.normal(0.03, 0.02, (len(years), names)).cumsum(axis=0))
    debt = gdp * np.linspace(0.45, 1.3, names) * np.exp(rng.normal(0.01, 0.04, gdp.shape).cumsum(axis=0))
    gdp_field, debt_field = (Field(pd.DataFrame(table, years, labels), lag=_PUBLICATION_LAG) for table in (gdp, debt))
    return MarketData(spread=spreads, yields=yields, gdp=gdp_field, debt=debt_field, rate=rates, simulated=True)
