"""Costs over a horizon, rolls and margin inside the optimiser."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from accounting import CDS, Costs, GridMargin, SpreadIndex
from backtester import Backtest, InfeasibleError, load_config
from data_feeds import simulate_market
from strategies.cvar import CVaROptimiser, RollingCVaR
from strategies.cvar.convex import solve_convex
from strategies.cvar.greediest import greediest_weights
from strategies.cvar.problem import Problem
from tests.support import DATA, ROOT, needs_data


def run(strategy, kind=lambda name: CDS(name, "5Y"), **settings):
    market = simulate_market(names=5, days=330)
    return Backtest(market, [kind(name) for name in market.names], strategy, capital=1e6, **settings).run()


@pytest.mark.parametrize("positions", ["L", "LS", "NZ"])
@pytest.mark.parametrize("appetite", [0, 0.5, 1])
def test_the_fast_path_agrees_with_the_primal_programme_as_the_window_rolls(positions, appetite):
    rng = np.random.default_rng(0)
    returns, held = rng.normal(0.002, 0.02, (90, 6)), np.zeros(6)
    fast, plain = CVaROptimiser(positions), CVaROptimiser(positions, solver="cvxpy")
    for start in range(0, 10, 3):
        margin = rng.uniform(0.1, 0.9, 6), rng.uniform(0.1, 0.9, 6), 0.5
        terms = {
            "costs": 1e-4,
            "held": held,
            "holding_costs": rng.uniform(0, 1e-3, 6),
            "margin": margin,
            "start": start,
        }
        found, expected = (solver.solve(returns[start : start + 80], appetite, **terms) for solver in (fast, plain))
        assert found.notes == ()
        assert (found.cvar, found.expected_return) == pytest.approx((expected.cvar, expected.expected_return), abs=1e-7)
        held = found.weights
        assert np.maximum(margin[0] * held, -margin[1] * held).sum() <= 0.5 + 1e-7


def test_the_greediest_portfolio_under_a_budget_is_that_of_a_plain_programme():
    rng = np.random.default_rng(1)
    returns, long, short, holding = rng.normal(0, 0.02, (50, 4)), *rng.uniform(0.2, 1, (2, 4)), np.full(4, 2e-4)
    mean = returns.mean(axis=0)
    best = linprog(
        np.r_[holding - mean, holding + mean], [np.r_[long, short], np.ones(8)], [0.3, 2], [[1] * 4 + [-1] * 4], [0]
    )
    found = CVaROptimiser("NZ").solve(returns, 1, holding_costs=holding, margin=(long, short, 0.3))
    assert found.expected_return == pytest.approx(-best.fun)


@pytest.mark.parametrize(("schedule", "bars"), [("daily", 1), ("weekly", 252 / 52), ("monthly", 21), ("quarterly", 63)])
def test_a_cost_is_spread_over_the_time_to_the_next_decision(schedule, bars):
    def targets(**terms):
        return run(RollingCVaR("LS", 0.3, window=200, schedule=schedule, **terms), SpreadIndex).targets

    pd.testing.assert_frame_equal(targets(trading_cost=0.005), targets(trading_cost=0.005 / bars, horizon=1))
    assert not targets(trading_cost=0.005).equals(targets(trading_cost=0.005, horizon=500))


def test_rolls_are_counted_as_a_cost_of_holding():
    def promised(roll):
        strategy = RollingCVaR("L", 0, window=328, scenarios="pnl", trading_cost="ledger")
        return run(strategy, costs=Costs(roll=roll)).records["expected_return"].iloc[0, 0]

    # A long-only book holds one of notional whatever it chooses, and rolls twice a year from 2016.
    assert promised(0) - promised(0.001) == pytest.approx(2 * 0.001 / 252)


def test_a_margin_budget_holds_at_the_fill_and_spares_the_calls():
    free, budgeted = (
        run(RollingCVaR("NZ", 1, window=200, schedule="weekly", margin_budget=budget), margin=GridMargin(), delay=0)
        for budget in (None, 0.3)
    )
    use = (budgeted.daily["margin"] / budgeted.nav).loc[budgeted.targets.index]
    assert use.max() == pytest.approx(0.3)
    assert [len(result.rejections) > 0 for result in (free, budgeted)] == [True, False]


def test_settings_that_cannot_work_are_named():
    idle = run(RollingCVaR(window=328, margin_budget=0.5, horizon=5)).caveats.set_index("kind")["text"]["notes"]
    assert "horizon had no effect" in idle
    assert "margin_budget had no effect" in idle
    with pytest.raises(InfeasibleError, match="margin budget"):
        run(
            RollingCVaR("NZ", window=200, margin_budget=1e-6, constraints=lambda x, _: [x[0] >= 0.5, x[1] <= -0.5]),
            margin=GridMargin(),
        )


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, names, event: [x <= (event.latest("spread")[names] < 1).to_numpy() * 0.25],
        lambda x, names, now: [x <= 0.25 * now.live],
        lambda x, names, cap=0.25: [x <= cap],
    ],
)
def test_constraints_may_take_the_event(rule):
    assert run(RollingCVaR(window=328, constraints=rule), SpreadIndex).targets.max(axis=None) == pytest.approx(0.25)


@needs_data
def test_the_example_on_contracts_is_a_book_that_a_desk_could_hold():
    result = load_config(ROOT / "examples/sovereign_cvar_contracts.toml", data=DATA).run()
    assert result.statistics["turnover"] < 50
    assert not result.events["kind"].eq("margin call").any()


@pytest.mark.parametrize("positions", ["L", "LS", "NZ"])
def test_the_greediest_portfolio_after_costs_earns_what_cvxpy_finds(positions):
    rng = np.random.default_rng(5)
    for count in (1, 2, 3, 3, 5, 5, 8, 8, 8, 13):
        # Few distinct values, so that slopes tie, and some holdings lie on or beyond the bounds.
        mean, costs, holding = rng.integers([[-4], [0], [0]], [[5], [6], [3]], (3, count)) / 100
        problem = Problem(mean[None], costs, rng.choice([-1.3, -0.4, 0, 0.15, 0.7, 1, 1.2], count), 0, holding)
        found, best = greediest_weights(problem, positions), solve_convex(problem, positions, 0.0, None, None)[0]
        assert problem.expected_return(found) == pytest.approx(problem.expected_return(best), abs=1e-7)
        assert found.sum() == pytest.approx(0 if positions == "NZ" else 1, abs=1e-12)
        assert (0 if positions == "L" else -1) <= found.min() <= found.max() <= 1 + 1e-12
        assert positions != "NZ" or np.abs(found).sum() <= 2 + 1e-12


@pytest.mark.parametrize(("appetite", "cost", "is_told"), [(0.5, 0.001, True), (0, 0.001, False), (0.5, 0, False)])
def test_a_run_says_when_rounding_can_move_its_result(appetite, cost, is_told):
    result = run(RollingCVaR("LS", appetite, window=325, trading_cost=cost), SpreadIndex)
    assert ("rounding can grow" in " ".join(result.caveats["text"])) == is_told


@pytest.mark.parametrize(("positions", "weights", "cvar"), [("L", [0.5, 0.5], 0.01), ("NZ", [0, 0], 0)])
def test_means_that_differ_by_rounding_are_tied(positions, weights, cvar):
    scenarios = [[0.01, -0.03], [0.02, 0.02], [-0.03, 0.01], [0.04, 0.04 + 1e-17]]
    found = CVaROptimiser(positions, 0.75).solve(scenarios, 1)
    assert [*found.weights, found.cvar] == pytest.approx([*weights, cvar], abs=1e-9)


@pytest.mark.parametrize("terms", [{"constraints": lambda x: [x <= 0.9]}, {"margin": (0.1, 0.1, 0.5)}])
@pytest.mark.parametrize("cost", [0.005, 0.5])
def test_a_limit_that_does_not_bind_changes_nothing_when_all_means_are_zero(terms, cost):
    scenarios = np.random.default_rng(0).normal(0, 0.02, (250, 4))
    scenarios -= scenarios.mean(axis=0)
    found, free = (CVaROptimiser().solve(scenarios, 0.5, costs=cost, held=0.25, **more) for more in (terms, {}))
    assert found.notes == ()
    assert found.cvar == pytest.approx(free.cvar, abs=1e-9)


def test_caps_that_leave_almost_no_room_are_met():
    rng = np.random.default_rng(0)
    scenarios, held = rng.normal(0, 0.02, (30, 9)), rng.normal(0, 1, 9)
    found = CVaROptimiser("LS").solve(scenarios, 0.3, costs=0.5, held=held, constraints=lambda x: [x <= 1 / 9 + 1e-9])
    np.testing.assert_allclose(found.weights, 1 / 9, atol=1e-7)
