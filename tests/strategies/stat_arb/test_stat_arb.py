from itertools import count

import numpy as np
import pandas as pd
import pytest

from accounting import CDS, ConstantMaturityCDS, Costs, DepositMargin
from backtester import Backtest, Result, load_config
from backtester.toolkit import day_numbers
from data_feeds import ConfigError, DataError, MarketData, simulate_market
from strategies.stat_arb import GRID, CurveArbitrage, estimation, firm_results
from strategies.stat_arb import strategy as strategy_module
from strategies.stat_arb.history import Firm, fridays
from tests.strategies.stat_arb.curve_oracles import MEDIAN_FIRM, YEARS, plain_pricer, simulate_sample, simulate_states
from tests.support import DATA, ROOT, assert_books_balance, needs_data

TENORS = [f"{years:g}Y" for years in YEARS]


def model_world(seed, errors, weeks=330):
    """Weekly upfronts from the model itself, plus errors."""
    rng, price = np.random.default_rng(seed), plain_pricer(MEDIAN_FIRM, YEARS)
    clean = np.array([price(state + 0.005, np.exp(-0.03 * GRID)) for state in simulate_states(rng, MEDIAN_FIRM, weeks)])
    noise = errors(rng.normal(size=clean.shape) * (YEARS != 5))
    columns = pd.MultiIndex.from_product([["A"], TENORS])
    market = MarketData(
        upfront=pd.DataFrame(clean + noise, pd.date_range("2010-01-01", periods=weeks, freq="7D"), columns), rate=0.03
    )
    contracts = [ConstantMaturityCDS("A", tenor, field="upfront") for tenor in TENORS]
    return Backtest(market, contracts, CurveArbitrage(fit_weeks=100, loss=0.428), capital=1e7, delay=0).run()


def t_statistic(results):
    gains = np.concatenate([result.pnl.sum(axis=1) for result in results])
    return gains.mean() / gains.std() * np.sqrt(len(gains))


def fund(market=None, instrument=ConstantMaturityCDS, **parameters):
    market = market or simulate_market("curves", names=2, days=400, noise=0.04)
    strategy = CurveArbitrage(**{"fit_weeks": 50, "loss": 0.6} | parameters)
    settings = {"capital": 1e6, "delay": 0, "margin": DepositMargin(), "costs": Costs(half_spread=5e-4)}
    return Backtest(
        market, [instrument(*column) for column in market["spread"]], strategy, accounts="per_name", **settings
    )


def test_with_no_pricing_errors_the_hedged_pnl_is_near_zero():
    result = model_world(0, lambda shocks: 1e-7 * shocks)
    assert result.notionals.abs().sum(axis=1).mean() > 5e6
    assert result.pnl.sum(axis=1).std() < 1e-3 * result.pnl.abs().sum(axis=1).mean()


def test_it_profits_from_errors_that_reverse_and_not_from_random_walks():
    assert t_statistic([model_world(0, lambda shocks: 1e-3 * shocks)]) > 8
    assert abs(t_statistic([model_world(seed, lambda shocks: 1e-4 * shocks.cumsum(axis=0)) for seed in range(4)])) < 2.5


def test_accounts_are_capped_topped_up_and_add_up_to_the_fund():
    backtest = fund(max_gross=12e6)
    result = backtest.run()
    assert_books_balance(result)
    assert (result.accounts["nav"] > 1e6 - 1e-3).all(axis=None)
    assert (result.daily["deposits"] >= 0).all()
    assert (result.targets.index.day_name() == "Friday").all()
    for name in ("SIM01", "SIM02"):
        own = result.targets.filter(like=name)
        assert own.sum(axis=1).between(-1e6 - 1e-3, 3e6 + 1e-3).all()
        assert own.abs().sum(axis=1).max() == pytest.approx(12e6)
    alone = backtest.replace(instruments=backtest.instruments[9:], accounts="single").run()
    np.testing.assert_array_equal(alone.nav, result.accounts["nav"]["SIM02"])
    pd.testing.assert_frame_equal(firm_results(alone), firm_results(result).iloc[1:])
    assert "renewal" in set(result.trades["reason"])


def test_the_papers_measures_from_a_plain_weekly_loop():
    result = fund().replace(clock="weekly").run()
    nav, deposits, interest = (result.accounts[key]["SIM01"].to_numpy() for key in ("nav", "deposits", "interest"))
    before = np.append(1e6, nav[:-1])
    gains = nav - before - deposits - interest
    excess = gains / before - result.daily["cash_return"].to_numpy()
    peaks = np.maximum.accumulate(np.append(0, gains.cumsum()))[1:]
    firm = firm_results(result).loc["SIM01"]
    assert firm["sharpe"] == pytest.approx(52**0.5 * excess.mean() / excess.std(ddof=1))
    assert firm["mdd"] == pytest.approx(np.max((peaks - gains.cumsum()) / (peaks + 1e6)))
    risk_free = np.prod(1 + gains / before) ** (52 / len(gains)) - 1 - firm["xr"]
    assert risk_free == pytest.approx(
        np.expm1(simulate_market("curves", names=2, days=400)["rate"].loc[result.nav.index[0], "1Y"]), abs=2e-3
    )


def test_a_thin_or_unfittable_firm_is_left_out_and_the_rest_go_on(tmp_path):
    market = simulate_market("curves", names=3, days=300)
    spreads = market["spread"].copy()
    spreads.loc["2015-01-02":"2015-09-01", "SIM01"] = np.nan
    spreads.loc["2015-03-02", ("SIM02", "7Y")] = -0.01
    spreads.loc[:"2015-09-01", ("SIM03", "30Y")] = np.nan
    result = fund(market.replace(spread=spreads), groups={"sector": {"SIM03": "Banks"}}).run()
    reasons = result.events.query("kind == 'left out'").set_index("instrument")["detail"]
    assert "Too little coverage" in reasons["SIM01"]
    assert "2015-03-02" in reasons["SIM02"]
    assert not result.units["SIM03 30Y"].any()
    loaded = Result.load(result.save(tmp_path))
    assert pd.read_csv(tmp_path / "firms.csv")[["name", "sector"]].to_numpy().tolist() == [["SIM03", "Banks"]]
    assert "Too little coverage" in (tmp_path / "tearsheet.html").read_text()
    pd.testing.assert_frame_equal(firm_results(loaded), firm_results(result), check_index_type=False)
    with pytest.raises(DataError, match="Every account failed"):
        fund(market.replace(spread=spreads).select(["SIM01"])).run()


def test_fits_are_cached_by_data_and_settings(monkeypatch):
    kind, fit = strategy_module._MODELS["cir"]
    calls = []
    monkeypatch.setitem(strategy_module._MODELS, "cir", (kind, lambda *args: calls.append(1) or fit(*args)))
    first, again = fund().run(), fund().replace(delay=1).run()
    assert len(calls) == 2
    pd.testing.assert_frame_equal(first.records["fit"], again.records["fit"], check_exact=True)
    fund(loss=0.5).run()
    assert len(calls) == 4


def test_refits_follow_their_schedule_and_monthly_holding_trades_monthly():
    result = fund(refit_weeks=12, holding="monthly").run()
    assert [str(date.date()) for date in result.records["fit"].index] == ["2015-12-17", "2016-04-01", "2016-07-01"]
    assert result.trades["date"].nunique() <= result.nav.index.to_period("M").nunique()


def test_an_in_sample_fit_is_flagged_everywhere(tmp_path):
    result = fund(in_sample=True).run()
    assert not result.records["fit"].equals(fund().run().records["fit"])
    result.save(tmp_path)
    for text in (repr(result), (tmp_path / "tearsheet.html").read_text()):
        assert "In sample" in text
    assert pd.read_csv(tmp_path / "firms.csv")["in_sample"].all()
    assert '"in_sample": true' in (tmp_path / "summary.json").read_text()


def test_real_contracts_roll_and_are_not_renewed():
    result = fund(instrument=CDS).run()
    assert set(result.trades["reason"]) == {"target", "roll"}
    np.testing.assert_allclose(
        result.records["residual"].iloc[:5], fund().run().records["residual"].iloc[:5], atol=1e-9
    )


def test_several_firms_need_their_own_accounts():
    with pytest.raises(ConfigError, match="per_name"):
        fund().replace(accounts="single").run()


@pytest.mark.slow
def test_worker_processes_give_the_serial_result():
    serial, parallel = fund().run(workers=1), fund().run(workers=2)
    pd.testing.assert_frame_equal(serial.daily, parallel.daily, check_exact=True)


def test_the_demo_says_where_its_profit_comes_from(cli, tmp_path):
    assert cli("demo", "stat-arb", "--out", "out", "--set", "simulate.names=1", "--set", "simulate.days=1050").code == 0
    assert "put into the simulation" in (tmp_path / "out/tearsheet.html").read_text()


def test_a_search_that_meets_a_singular_system_leaves_the_fit_to_the_others(monkeypatch):
    sample, derivatives, calls = simulate_sample(0), estimation._Search.derivatives, count()
    expected = estimation.fit_cir(sample).log_likelihood

    def singular_at_first(search, filtered):
        gradient, information = derivatives(search, filtered)
        return gradient, information if next(calls) else np.full_like(information, 1e60)

    monkeypatch.setattr(estimation._Search, "derivatives", singular_at_first)
    assert estimation.fit_cir(sample).log_likelihood == pytest.approx(expected, abs=0.01)


def test_a_weekly_curve_never_mixes_days():
    spreads = simulate_market("curves", names=1, days=30)["spread"].copy()
    days = fridays(int(day_numbers(spreads.index[-1])), 3)
    holiday, gap, _ = pd.to_datetime(days, unit="D")
    spreads.loc[holiday], spreads.loc[gap, ("SIM01", "15Y")] = np.nan, np.nan
    firm = Firm([ConstantMaturityCDS("SIM01", tenor) for tenor in TENORS])
    upfronts = firm.sample_on(MarketData(spread=spreads), days).upfronts
    assert np.argwhere(np.isnan(upfronts)).tolist() == [[1, TENORS.index("15Y")]]


@pytest.mark.parametrize("blank_days", [1, 2, 4, 5])
def test_the_weeks_last_curve_stands_in_for_fridays(blank_days):
    spreads = simulate_market("curves", names=1, days=30)["spread"].copy()
    days = fridays(int(day_numbers(spreads.index[-1])), 3)
    friday = spreads.index.get_loc(pd.to_datetime(days[1], unit="D"))
    spreads.iloc[friday + 1 - blank_days : friday + 1] = np.nan
    copied = spreads.copy()
    copied.iloc[friday] = spreads.iloc[friday - 4 : friday + 1].ffill().iloc[-1]
    firm = Firm([ConstantMaturityCDS("SIM01", tenor) for tenor in TENORS])
    found, expected = (firm.sample_on(MarketData(spread=table), days).upfronts for table in (spreads, copied))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert np.isnan(found).any() == (blank_days == 5)


def test_a_tenor_with_too_few_weeks_is_left_out_and_too_few_tenors_are_named():
    spreads = simulate_market("curves", names=1, days=170)["spread"].copy()
    spreads.iloc[:30, -1] = np.nan
    contracts = [ConstantMaturityCDS("SIM01", tenor) for tenor in TENORS]
    backtest = Backtest(MarketData(spread=spreads), contracts, CurveArbitrage(fit_weeks=30, loss=0.6), capital=1e8)
    assert list(backtest.run().records["variance_ratio"]) == TENORS[:-1]
    with pytest.raises(DataError, match="a hedge needs 3, and there are 2"):
        backtest.replace(instruments=contracts[2:4]).run()


@needs_data
def test_the_example_on_real_curves():
    changes = {"instruments.names": ["DAL", "JCP", "TE"], "end": "2009-06-30"}
    result = load_config(ROOT / "examples/cds_stat_arb.toml", data=DATA, changes=changes).run()
    assert list(firm_results(result).index) == ["JCP", "TE"]
    assert result.records["variance_ratio"].min(axis=None) > 0.3
    assert_books_balance(result)
