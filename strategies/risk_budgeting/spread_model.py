"""The spread model dS = sigma * S**beta * dW, with correlated Brownian motions. Time runs in weekdays, 260 a year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from backtester.toolkit import Floats, compiled, in_order
from data_feeds import DataError, Field

WEEKDAYS_PER_YEAR = 260
_FEWEST_CHANGES = 10
_SMALLEST_EIGENVALUE = 1e-6
_BETA_RANGE = (-2.0, 4.0)


@dataclass(frozen=True)
class SpreadFit:
    """What `fit_spread_model` returns: the parameters of dS = sigma * S**beta * dW.

    Attributes:
        beta: The elasticity of the spread's volatility to its level.
        sigma: The yearly volatility, for spreads in the unit that was given.
        beta_error: The standard error of `beta`.
        sigma_error: The standard error of `sigma`.
        log_likelihood: At the estimates.
        changes: How many changes of spread were used.
    """

    beta: float
    sigma: float
    beta_error: float
    sigma_error: float
    log_likelihood: float
    changes: int


@dataclass(frozen=True, eq=False)
class SpreadRisk:
    """What `estimate_spread_risk` returns, for the names that have enough data.

    Attributes:
        volatility: The yearly sigma, by name.
        correlation: Names by names. The slides call it the contagion matrix.
        notes: A sentence for each repair that the correlations needed.
    """

    volatility: pd.Series
    correlation: pd.DataFrame
    notes: tuple[str, ...] = ()


def fit_spread_model(spreads: pd.Series) -> SpreadFit:
    """Maximum likelihood for one name's dated spreads, with standard errors from the observed information.

    Each change is normal with variance `sigma**2 * S**(2 * beta) * dt`, so the dates may be uneven.

    Args:
        spreads: Decimals above zero, by date.

    Example:
        ```python
        from data_feeds import simulate_market
        from strategies.risk_budgeting import fit_spread_model

        fit = fit_spread_model(simulate_market(names=1)["spread"]["SIM01"])
        print(fit.beta, fit.beta_error)
        ```
    """
    from scipy.optimize import brentq

    quotes = Field(spreads).table.iloc[:, 0].dropna()
    if (quotes <= 0).any():
        raise DataError(f"The spread of {quotes.name} on {quotes.index[quotes <= 0][0].date()} is not above zero.")
    steps, logs = np.diff(_times(quotes.index)), np.log(quotes.to_numpy()[:-1])
    squares = np.diff(quotes) ** 2 / steps
    if np.count_nonzero(squares) < _FEWEST_CHANGES:
        raise DataError(f"{quotes.name} has fewer than {_FEWEST_CHANGES} changes of spread. Supply a longer series.")
    centred = logs - logs.mean()

    def score(beta: float) -> float:
        return float(np.average(centred, weights=squares * np.exp(-2 * beta * centred)))

    if not score(_BETA_RANGE[0]) > 0 > score(_BETA_RANGE[1]):
        raise DataError(f"The spreads of {quotes.name} do not determine beta: their range is too narrow.")
    beta = float(brentq(score, *_BETA_RANGE, xtol=1e-12))
    scaled = squares * np.exp(-2 * beta * logs)
    sigma, count = float(np.sqrt(scaled.mean())), len(logs)
    gradients = np.vstack([logs, np.ones(count)])
    beta_error, log_sigma_error = np.sqrt(np.diag(np.linalg.inv(2 * (gradients * scaled / sigma**2) @ gradients.T)))
    likelihood = -count / 2 * (np.log(2 * np.pi * sigma**2) + 1) - np.log(steps).sum() / 2 - beta * logs.sum()
    return SpreadFit(beta, sigma, float(beta_error), float(sigma * log_sigma_error), float(likelihood), count)


def estimate_spread_risk(spreads: pd.DataFrame, beta: ArrayLike = 1.0, min_changes: int = 60) -> SpreadRisk:
    """Estimate sigma and the correlations on a window of spreads. With beta = 1 they are those of log changes.

    A change across a gap is scaled by its length, and a pair is measured between the dates on which both are quoted.
    Names with fewer than `min_changes` changes, or none that is not zero, are left out.

    Args:
        spreads: Decimals, dates by names.
        beta: The elasticity of a spread's volatility to its level: one number, or one for each name.
        min_changes: The fewest changes that a name needs.

    Example:
        ```python
        from data_feeds import simulate_market
        from strategies.risk_budgeting import estimate_spread_risk

        risk = estimate_spread_risk(simulate_market(names=3, days=261)["spread"])
        print(risk.volatility, risk.correlation)
        ```
    """
    beta = in_order(beta, spreads.columns, "beta", "spreads") if isinstance(spreads, pd.DataFrame) else beta
    quotes = Field(spreads)
    logs = np.log(np.where(quotes.values > 0, quotes.values, np.nan))
    power = 1 - np.broadcast_to(beta, len(quotes.columns))
    # The transform under which the volatility is constant. It tends to the logarithm as beta tends to 1.
    levels = np.where(power == 0, logs, np.expm1(power * logs) / np.where(power == 0, 1.0, power))
    counts, variances, correlation = _pairwise(np.ascontiguousarray(levels.T), _times(quotes.dates))
    usable = (np.diag(counts) >= min_changes) & (variances > 0)
    names, block = quotes.columns[usable], np.ix_(usable, usable)
    correlation, notes = correlation[block], []

    unknown = (counts[block] < min_changes // 2) | np.isnan(correlation)
    if unknown.any():
        known = correlation[~unknown & ~np.eye(len(names), dtype=bool)]
        correlation[unknown] = known.mean() if len(known) else 0.0
        notes.append("Some pairs share too few quotes, so they take the mean of the other correlations.")
    if len(names) and np.linalg.eigvalsh(correlation)[0] < _SMALLEST_EIGENVALUE / 2:
        from statsmodels.stats.correlation_tools import corr_clipped

        correlation = corr_clipped(correlation, threshold=_SMALLEST_EIGENVALUE)
        notes.append("The pairwise correlations were not positive definite, so their eigenvalues were clipped.")
    volatility = pd.Series(np.sqrt(variances[usable]), names, name="volatility")
    return SpreadRisk(volatility, pd.DataFrame(correlation, names, names), tuple(notes))


def _times(dates: pd.DatetimeIndex) -> Floats:
    days = dates.to_numpy().astype("datetime64[D]")
    steps = np.maximum(np.busday_count(days[:-1], days[1:]), 1)
    return np.asarray(np.concatenate([[0], steps.cumsum()]) / WEEKDAYS_PER_YEAR)


@compiled
def _pairwise(levels: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    names = len(levels)
    counts, variances, correlation = np.zeros((names, names)), np.zeros(names), np.empty((names, names))
    for i in range(names):
        for j in range(i + 1):
            last, count, own, other, joint = -1, 0, 0.0, 0.0, 0.0
            for row in range(len(times)):
                if np.isnan(levels[i, row]) or np.isnan(levels[j, row]):
                    continue
                if last >= 0:
                    x, y, step = (
                        levels[i, row] - levels[i, last],
                        levels[j, row] - levels[j, last],
                        times[row] - times[last],
                    )
                    count, own, other, joint = count + 1, own + x * x / step, other + y * y / step, joint + x * y / step
                last = row
            counts[i, j] = counts[j, i] = count
            correlation[i, j] = correlation[j, i] = joint / np.sqrt(own * other)
            if i == j and count:
                variances[i] = own / count
    return counts, variances, correlation
