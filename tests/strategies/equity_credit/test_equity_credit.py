import numpy as np
import pandas as pd
import pytest

from accounting import CDS, Equity
from backtester import Backtest, load_config
from data_feeds import ConfigError, Field, simulate_market
from strategies.equity_credit import LogUtility, calibration, trading
from strategies.equity_credit.firms import FirmHistory
from tests.support import DATA, ROOT, assert_books_balance, credit_event, needs_data

QUICK = {"estimation_days": 100, "calibration_days": 2, "paths": 512, "schedule": "weekly", "fraction": 0.02}
MARKET = simulate_market("firms", seed=2, names=3, days=330)


def run(market=MARKET, **parameters):
    instruments = [instrument for name in market.names for instrument in (Equity(name), CDS(name, "5Y"))]
    return Backtest(market, instruments, LogUtility(**QUICK | parameters), capital=1e6, delay=0).run()


def notes(result):
    return result.events.query("kind == 'note'").set_index("instrument")["detail"]


def test_the_fraction_scales_and_the_cap_binds():
    small, large, capped = run(), run(fraction=0.04), run(fraction=1, max_leverage=2)
    np.testing.assert_allclose(large.targets, 2 * small.targets)
    np.testing.assert_allclose(capped.targets, 2 * small.targets.div(small.targets.abs().sum(axis=1), axis=0))
    assert "roll" in set(small.events["kind"])
    assert_books_balance(small)


@pytest.mark.parametrize("day", [60, 300])
def test_a_split_moves_nothing(day):
    factor = MARKET["price"] * 0 + 1
    factor.iloc[day, 0] = 4
    shares = MARKET["shares"] * factor.cumprod().reindex(MARKET["shares"].index, method="ffill").fillna(1)
    split = run(
        MARKET.replace(price=MARKET["price"] / factor.cumprod(), split=factor, shares=Field(shares, lag=45)),
        tolerance=1e-4,
    )
    plain = run(tolerance=1e-4)
    for key in ("market_intensity", "investor_intensity"):
        np.testing.assert_allclose(split.records[key], plain.records[key], rtol=1e-3)


def test_a_count_restated_for_a_split_after_the_periods_end_is_not_doubled():
    factor = MARKET["price"] * 0 + 1
    factor.loc["2015-10-05"] = 2
    for restated_from in ("2015-09-30", "2015-12-31"):
        shares = MARKET["shares"].mul(1 + (MARKET["shares"].index >= restated_from), axis=0)
        market = MARKET.replace(price=MARKET["price"] / factor.cumprod(), split=factor, shares=Field(shares, lag=45))
        equity = FirmHistory(market, market.names, "price", 200).equity()
        np.testing.assert_allclose(equity, MARKET["price"].iloc[-200:] * MARKET["shares"].iloc[0])


def test_a_default_shrinks_the_universe_and_raises_the_survivors_intensities():
    plain, result = run(), run(MARKET.replace(credit_events=credit_event("SIM03", "2016-02-10", "2016-03-01", 0.3)))
    raised = (result.records["market_intensity"] - plain.records["market_intensity"]).iloc[-1]
    assert raised.iloc[:2].tolist() == pytest.approx(result.records["gamma"].iloc[0, :2].tolist())
    assert raised.min() > 0
    assert not result.targets.filter(like="SIM03").loc["2016-02-10":].any(axis=None)
    assert result.daily["default"].any()
    assert_books_balance(result)


def test_a_missing_balance_sheet_means_no_view():
    result = run(MARKET.replace(liabilities=Field(MARKET["liabilities"].drop(columns="SIM02"), lag=45)))
    assert "No recent balance sheet" in notes(result)["SIM02"]
    pd.testing.assert_series_equal(
        result.records["investor_intensity"]["SIM02"], result.records["market_intensity"]["SIM02"]
    )


def test_a_name_without_quotes_is_left_out():
    spreads = MARKET["spread"].copy()
    spreads.loc[:, ("SIM01", ["1Y", "7Y"])] = np.nan
    result = run(MARKET.replace(spread=spreads))
    assert "Left out" in notes(result)["SIM01"]
    assert not result.targets.filter(like="SIM01").any(axis=None)


def test_own_views_replace_the_estimates_and_a_singular_covariance_is_repaired():
    names = MARKET.names
    twins = pd.DataFrame([[0.1, 0.1, 0], [0.1, 0.1, 0], [0, 0, 0.2]], names, names)
    result = run(intensity=lambda event: dict.fromkeys(names, 0.07), drifts=dict.fromkeys(names, 0.0), covariance=twins)
    assert (result.records["investor_intensity"] == 0.07).all(axis=None)
    market = result.records["market_intensity"].iloc[0].to_numpy()
    premium = -0.03 + 0.07 - market
    repaired = (twins + np.diag(np.diag(twins))) / 2
    expected = (
        0.03 + (0.07 * np.log(0.07 / market) + market - 0.07).sum() + premium @ np.linalg.solve(repaired, premium) / 2
    )
    assert result.records["growth_rate"].iloc[0, 0] == pytest.approx(expected)
    assert notes(result).index[0] in ("SIM01", "SIM02")
    assert "correlations were halved" in notes(result).iloc[0]
    with pytest.raises(ConfigError, match="drifts gives no number for SIM03"):
        run(drifts={"SIM01": 0, "SIM02": 0})


def test_a_calibration_that_does_not_converge_is_noted_with_its_name_and_date():
    found = notes(run(max_steps=2, tolerance=0))
    assert found.str.contains(r"The calibration of 2016-01-0\d had not converged").tolist() == [True, True]
    assert set(found.index) <= set(MARKET.names)


def test_an_ill_conditioned_theta_falls_back_to_its_diagonal(monkeypatch):
    monkeypatch.setattr(trading, "weakest_name", lambda matrix: 1)
    result = run()
    assert notes(result)["SIM02"].str.contains("ignores contagion").all()
    assert not result.records["spectral_radius"].any(axis=None)


def test_calibrations_are_cached_and_repeated_on_request(monkeypatch):
    first = run(recalibrate_days=40)
    assert len(first.records["alpha"]) == 3
    monkeypatch.setattr(calibration, "_Day", None)
    pd.testing.assert_frame_equal(run(recalibrate_days=40).daily, first.daily, check_exact=True)


def test_the_demo(cli, tmp_path):
    assert (
        cli("demo", "equity-credit", "--out", "out", "--set", "simulate.days=560", "--set", "simulate.names=3").code
        == 0
    )
    assert "Who influences whom" in (tmp_path / "out/tearsheet.html").read_text()


@needs_data
def test_the_example_on_real_data():
    changes = {"strategy.calibration_days": 2, "end": "2008-02-15"}
    result = load_config(ROOT / "examples/equity_credit.toml", data=DATA, changes=changes).run()
    assert result.records["investor_intensity"].shape[1] == 13
    assert result.events.query("kind == 'note'")["detail"].str.contains("negative forward hazard").all()
    assert_books_balance(result)


def test_too_few_paths_are_refused_in_the_users_own_numbers():
    with pytest.raises(ConfigError, match="at least 128, not 64"):
        LogUtility(paths=64)
