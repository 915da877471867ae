"""Performance statistics. An undefined one is None, never a huge or a NaN number."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_feeds.arrays import Floats

DAYS_PER_YEAR = 365.25
_NOISE = 1e-13


def growth(returns: pd.Series) -> pd.Series:
    """What one unit grows to. A loss of everything, or more, leaves zero."""
    return (1 + returns).clip(lower=0).cumprod()


def drawdown(returns: pd.Series) -> pd.Series:
    """The fall from the running peak, which starts at the initial capital. Zero or negative."""
    wealth = growth(returns)
    return wealth / wealth.cummax().clip(lower=1) - 1


def period_returns(returns: pd.Series) -> pd.Series:
    """One return per elapsed bar: the opening bar has no length, so its costs join the first period."""
    periods = returns.iloc[1:].copy()
    if len(periods):
        periods.iloc[0] += returns.iloc[0] * (1 + periods.iloc[0])
    return periods


def value_at_risk(returns: ArrayLike, level: float = 0.95) -> float:
    """The smallest loss that is exceeded with probability at most 1 - level."""
    losses = np.sort(-np.asarray(returns, dtype=float))
    return float(losses[max(math.ceil(round(level * len(losses), 9)) - 1, 0)]) + 0.0


def conditional_value_at_risk(returns: ArrayLike, level: float = 0.95) -> float:
    """The mean loss in the worst 1 - level of cases, with a fractional last scenario (Rockafellar and Uryasev)."""
    threshold = value_at_risk(returns, level)
    return threshold + float(np.maximum(-np.asarray(returns) - threshold, 0).mean()) / (1 - level)


def annual_return(returns: pd.Series) -> float | None:
    """Compound growth per year of elapsed time, so that daily and weekly views agree."""
    years = (returns.index[-1] - returns.index[0]).days / DAYS_PER_YEAR
    if not years:
        return None
    with np.errstate(over="ignore"):
        return _finite(np.float64(growth(returns).iloc[-1]) ** (1 / years) - 1)


def performance(returns: pd.Series, cash_returns: pd.Series, periods_per_year: int) -> dict[str, float | None]:
    """Statistics of a run's returns, which have one row a bar and start with the opening bar."""
    import empyrical

    periods = period_returns(returns).to_numpy()
    excess = periods - cash_returns.to_numpy()[1:]
    yearly, worst = annual_return(returns), float(drawdown(returns).min())
    volatility = sharpe = downside_sharpe = sortino = None
    if len(periods) > 1:
        volatility = float(empyrical.annual_volatility(periods, annualization=periods_per_year))
    if _varies(periods) and _varies(excess):
        sharpe = float(empyrical.sharpe_ratio(excess, annualization=periods_per_year))
        downside = float(empyrical.downside_risk(periods, annualization=periods_per_year))
        downside_sharpe = _ratio(excess.mean() * periods_per_year, math.sqrt(2) * downside)
        if excess.min() < -_NOISE:
            sortino = float(empyrical.sortino_ratio(excess, annualization=periods_per_year))
    return {
        "total_return": float(growth(returns).iloc[-1]) - 1,
        "annual_return": yearly,
        "annual_volatility": volatility,
        "sharpe": sharpe,
        "downside_sharpe": downside_sharpe,
        "sortino": sortino,
        "max_drawdown": worst,
        "calmar": None if yearly is None else _ratio(yearly, -worst),
        "var_95": value_at_risk(periods) if len(periods) else None,
        "cvar_95": conditional_value_at_risk(periods) if len(periods) else None,
    }


def relative_performance(returns: pd.Series, benchmark: pd.Series, periods_per_year: int) -> dict[str, float | None]:
    """Statistics against a benchmark's returns on the same bars."""
    import empyrical

    own, other = period_returns(returns).to_numpy(), period_returns(benchmark).to_numpy()
    active = own - other
    tracking = float(empyrical.annual_volatility(active, annualization=periods_per_year)) if len(own) > 1 else None
    return {
        "tracking_error": tracking,
        "information_ratio": _ratio(active.mean() * periods_per_year, tracking)
        if tracking and _varies(active)
        else None,
        "beta": float(empyrical.beta_aligned(own, other)) if _varies(other) else None,
        "correlation": float(np.corrcoef(own, other)[0, 1]) if _varies(own) and _varies(other) else None,
    }


def _varies(returns: Floats) -> bool:
    return len(returns) > 1 and float(returns.std()) > _NOISE


def _ratio(top: float, bottom: float) -> float | None:
    return _finite(top / bottom) if bottom > _NOISE else None


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
