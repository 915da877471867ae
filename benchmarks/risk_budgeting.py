"""One risk-budgeting solve from returns, against skfolio."""

from collections.abc import Iterator

import numpy as np
from skfolio.optimization import RiskBudgeting

from benchmarks.measure import Row, speedup, timed
from data_feeds import simulate_market
from strategies.risk_budgeting import risk_budget_weights


def compare(names: int) -> Row:
    returns = simulate_market(names=names, days=521)["spread"].pct_change().dropna().to_numpy()
    budgets, covariance = np.random.default_rng(0).dirichlet(np.full(names, 5)), np.cov(returns.T)
    ours, weights = timed(lambda: risk_budget_weights(covariance, budgets), 200)
    theirs, fitted = timed(lambda: RiskBudgeting(risk_budget=budgets).fit(returns), 10)
    # skfolio starts from returns, so its covariance estimate is taken out of its time.
    theirs -= timed(lambda: fitted.prior_estimator_.fit(returns), 10)[0]
    np.testing.assert_allclose(weights, fitted.weights_, atol=1e-4)
    return speedup(f"Risk-budgeting solve, {names} names", ours, "skfolio", theirs, 100)


def run() -> Iterator[Row]:
    yield compare(11)
    yield compare(200)
