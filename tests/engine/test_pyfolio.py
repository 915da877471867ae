import empyrical
import numpy as np
import pytest

from accounting import SpreadIndex
from backtester import Backtest, Weights
from data_feeds import simulate_market
from tests.support import Scripted


def long_short(clock):
    market = simulate_market(names=2, days=600)
    market = market.replace(spread=market["spread"].set_axis(["<b>A</b>", "$\\oops$"], axis=1))
    instruments = [SpreadIndex(name) for name in market.names]
    result = Backtest(market, instruments, Scripted(Weights([0.6, -0.4]), repeat=True), capital=1e6, clock=clock).run()
    return result.with_benchmark(market["spread"].iloc[:, 0], "Index")


def test_positions_are_signed_and_add_up_to_the_nav():
    result = long_short("daily")
    inputs = result.to_pyfolio()
    np.testing.assert_allclose(inputs["positions"].sum(axis=1), result.nav)
    assert (inputs["positions"].iloc[1:, 1] < 0).all()
    assert str(inputs["returns"].index.tz) == "UTC"


def test_a_weekly_run_is_not_annualised_as_daily():
    result = long_short("weekly")
    inputs = result.to_pyfolio()
    volatility = empyrical.annual_volatility(inputs["returns"])
    assert volatility == pytest.approx(result.statistics["annual_volatility"], rel=0.03)
    assert "not daily" in str(inputs["header_rows"])


@pytest.mark.parametrize("clock", ["daily", "weekly"])
def test_the_full_tear_sheet_is_really_produced(clock, tmp_path):
    page = long_short(clock).pyfolio_tearsheet(tmp_path / "pyfolio.html").read_text()
    assert page.count("data:image/png") >= 3
    assert "Sharpe ratio" in page
    assert "Top 10 short positions" in page
    assert "Simulated data" in page
    assert "<b>A</b>" not in page
