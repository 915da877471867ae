import numpy as np
import pandas as pd
import pytest

from accounting import CDS, Costs, SpreadIndex
from backtester import Backtest, Strategy, Weights
from backtester.research import check, robustness
from backtester.research.ladder import ladder_steps
from data_feeds import simulate_market
from strategies.baselines import BuyAndHold, EqualWeight
from strategies.cvar import RollingCVaR
from tests.support import Calls, Scripted, run_prices, table

PIPELINES = """
from backtester import Strategy, Weights

def honest(market):
    return market.replace(signal=market["spread"].pct_change(5))

def standardised(market):
    return market.replace(signal=(market["spread"] - market["spread"].mean()) / market["spread"].std())

def tomorrow(market):
    return market.replace(signal=market["spread"].pct_change().shift(-1))

class Follow(Strategy):
    schedule = "weekly"

    def on_market(self, event):
        return Weights(event.latest("signal").fillna(0) / 10)
"""
CONFIG = """
capital = 1000
simulate = { names = 3, days = 150 }
instruments = [{ type = "SpreadIndex" }]
strategy = { type = "mine.py:Follow" }
"""


def backtest(strategy, **settings):
    market = simulate_market(names=4, days=200)
    return Backtest(market, [SpreadIndex(name) for name in market.names], strategy, capital=1e6, **settings)


def test_the_ladder_is_the_runs_that_it_names():
    subject = backtest(RollingCVaR("NZ", window=60), costs=Costs(proportional=0.002), delay=0)
    found = check(subject)
    runs = [subject.replace(costs=None), subject, subject.replace(delay=1), subject.replace(delay=2)]
    assert found.ladder["final_nav"].iloc[:4].tolist() == [run.run().nav.iloc[-1] for run in runs]
    assert [name.split(",")[0] for name in found.ladder.index[4:]] == [
        "On real contracts",
        "With the regulatory margin grid",
        "As configured",
    ]
    assert found.ladder["final_nav"].nunique() == 6
    assert found.look_ahead.passed
    assert "The ladder" in repr(found)


def test_a_cost_on_the_spread_costs_the_same_on_the_contracts_that_replace_it():
    steps = ladder_steps(backtest(RollingCVaR("L", window=60), costs=Costs(proportional=0.01), end="2015-03-27"))
    real = steps["On real contracts, one bar later"]
    assert isinstance(real.instruments[0], CDS)
    result = real.run()
    spread_exposure = result.risk["cs01"].iloc[-1] * 1e4 @ real.market["spread"].loc["2015-03-27"]
    assert result.daily["costs"].sum() == pytest.approx(0.01 * spread_exposure)


@pytest.mark.parametrize(("pipeline", "is_caught"), [("honest", False), ("standardised", True), ("tomorrow", True)])
def test_a_pipeline_that_sees_the_whole_sample_is_caught(cli, tmp_path, pipeline, is_caught):
    (tmp_path / "mine.py").write_text(PIPELINES)
    (tmp_path / "run.toml").write_text(CONFIG)
    done = cli("check", "run.toml", "--set", f"prepare=mine.py:{pipeline}")
    assert done.code == is_caught
    assert ("Look-ahead: with the data cut at" in done.out) == is_caught
    assert "Simulated data" in (tmp_path / "runs/run-check.html").read_text()


def test_an_in_sample_fit_and_unseeded_randomness_do_not_pass():
    class Hindsight(Strategy):
        in_sample = True

        def on_whole_sample(self, market):
            self.weights = market["spread"].mean()

        def on_market(self, event):
            return Weights(self.weights)

    assert check(backtest(Hindsight())).look_ahead.verdict.startswith("Look-ahead")
    assert check(
        backtest(Calls(lambda event: Weights(np.random.default_rng().random(4))))
    ).look_ahead.verdict.startswith("Not repeatable")
    assert check(backtest(Scripted())).look_ahead.verdict.startswith("Not tested")
    assert check(backtest(BuyAndHold())).look_ahead.passed


def test_at_the_break_even_cost_the_run_matches_cash():
    assert robustness.break_even_cost(backtest(EqualWeight("daily", -1)).run()) is None
    subject = backtest(EqualWeight("daily"), costs=Costs(proportional=0.001))
    result = subject.replace(costs=Costs(proportional=robustness.break_even_cost(subject.run()))).run()
    gross = subject.replace(costs=None).run().nav.iloc[-1] / 1e6 - (cash := (1 + result.daily["cash_return"]).prod())
    assert abs(result.nav.iloc[-1] / 1e6 - cash) < 0.05 * gross


def test_bootstrap_intervals_have_the_textbook_width():
    prices = table(A=100 * np.cumprod(1 + np.random.default_rng(0).normal(5e-4, 0.01, 2520)))
    intervals = robustness.bootstrap_intervals(run_prices(prices, Scripted(Weights([1]))))
    assert intervals.loc["sharpe", "97.5%"] - intervals.loc["sharpe", "2.5%"] == pytest.approx(
        2 * 1.96 / 10**0.5, rel=0.15
    )
    assert (intervals["2.5%"] < intervals["Estimate"]).all() and (intervals["Estimate"] < intervals["97.5%"]).all()


def test_sub_periods_compound_to_the_whole_and_the_best_can_be_removed():
    prices = table("2019-12-02", A=np.linspace(10, 20, 60), B=np.full(60, 5.0))
    result = run_prices(prices, Scripted(Weights([0.5, 0.5])), costs=Costs(proportional=0.0))
    growth = 1 + robustness.sub_periods(result)["total_return"]
    assert [growth.iloc[:2].prod(), growth[["2019", "2020"]].prod()] == pytest.approx([1.5, 1.5])
    without = robustness.without_the_best(result)["annual_return"]
    assert without["Without A"] == pytest.approx(0, abs=1e-12)
    years = (prices.index[-1] - prices.index[0]) / pd.Timedelta(days=365.25)
    assert without["Without the best bar"] == pytest.approx((1.5 / (1 + result.returns.max())) ** (1 / years) - 1)
