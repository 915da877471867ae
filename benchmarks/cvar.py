"""Rolling CVaR against refitting skfolio. skfolio is timed on evenly spaced days, and its mean is scaled up."""

from collections.abc import Iterator

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from accounting import SpreadIndex
from accounting.metrics import conditional_value_at_risk
from backtester import Backtest
from benchmarks.measure import Row, speedup, timed
from data_feeds import simulate_market
from data_feeds.arrays import Floats
from strategies.cvar import RollingCVaR


def with_skfolio(scenarios: Floats, appetite: float) -> Floats:
    safest = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95).fit(scenarios).weights_
    if not appetite:
        return safest
    mean = scenarios.mean(axis=0)
    target = (1 - appetite) * mean @ safest + appetite * mean.max()
    return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, min_return=target).fit(scenarios).weights_


def compare(names: int, window: int, appetite: float, samples: int, target: float, days: int = 1442) -> Row:
    market = simulate_market(names=names, days=window + days)
    instruments = [SpreadIndex(name) for name in market.names]
    backtest = Backtest(market, instruments, RollingCVaR("L", appetite, window=window), capital=1e6, delay=0)
    ours, result = timed(backtest.run)

    returns = market["spread"].pct_change().to_numpy()[1:]
    chosen = np.linspace(0, days - 1, samples).astype(int)
    with_skfolio(returns[:window], appetite)
    theirs, portfolios = timed(lambda: [with_skfolio(returns[day : day + window], appetite) for day in chosen], 1)
    for day, weights in zip(chosen, portfolios, strict=True):
        their_cvar = conditional_value_at_risk(returns[day : day + window] @ weights)
        np.testing.assert_allclose(result.records["cvar"].iloc[day, 0], their_cvar, atol=1e-6, rtol=0)
    work = f"Rolling CVaR backtest, {names} names, {window:,} scenarios, appetite {appetite}, {days:,} days"
    return speedup(work, ours, "skfolio", theirs / samples * days, target)


def run() -> Iterator[Row]:
    yield compare(18, 500, 0, samples=100, target=30)
    yield compare(18, 500, 0.5, samples=100, target=100)
    yield compare(200, 1000, 0.5, samples=8, target=20)
