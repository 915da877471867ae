import runpy

import numpy as np
import pytest

from accounting import SpreadIndex
from backtester import Backtest, Strategy, Weights
from backtester.testing import assert_deterministic, assert_no_look_ahead
from data_feeds import simulate_market
from tests.support import Calls, command

MARKET = simulate_market(names=3, days=80)


def backtest_of(strategy):
    return Backtest(MARKET, [SpreadIndex(name) for name in MARKET.names], strategy, capital=1e6)


def test_a_new_strategy_runs_and_passes_its_own_test(cli, tmp_path):
    assert "backtester run ideas/carry_trade.toml" in cli("new", "CarryTrade", "--out", "ideas").out
    assert cli("run", "ideas/carry_trade.toml", "--set", "simulate.days=300").out.startswith("CarryTrade\n")
    assert "lookback = 60" in cli("list", "ideas/carry_trade.py:CarryTrade").out
    tests = [item for name, item in runpy.run_path("ideas/test_carry_trade.py").items() if name.startswith("test_")]
    assert len(tests) == 2
    for test in tests:
        test()


def test_a_file_is_not_mixed_into_the_simulation_that_it_was_meant_to_replace(cli):
    cli("new", "idea")
    MARKET["spread"].to_csv("spreads.csv")
    done = cli("run", "idea.toml", "--set", 'data.spread={file="spreads.csv", unit="decimal"}')
    assert "remove [simulate]" in done.err


@pytest.mark.parametrize("name", ["signal", "strategies", "class", "None", "3d", "a/b", "", "strategy", "taken"])
def test_new_refuses_a_name_that_would_not_work_or_would_overwrite(cli, tmp_path, name):
    (tmp_path / "test_taken.py").write_text("mine")
    done = cli("new", name)
    assert (done.code, done.err[:7]) == (1, "Error: ")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"test_taken.py": "mine"}


def test_list_shows_parameters_as_they_are_written_in_a_configuration(cli):
    listing = cli("list").out
    for line in ("cvar: ", "stat-arb: ", 'positions = "L"', "risk_budgeting = true", "max_leverage (not set)"):
        assert line in listing
    assert "appetite: From 0" in cli("list", "cvar").out
    assert "Did you mean 'cvar'" in cli("list", "cvars").err
    assert "not a subclass of Strategy" in cli("list", "os:path").err


def test_modules_in_a_users_strategies_folder_can_import_each_other_and_ours(cli, tmp_path):
    cli("new", "idea")
    (tmp_path / "strategies").mkdir()
    (tmp_path / "strategies/sizes.py").write_text("from strategies.baselines import EqualWeight as Base")
    (tmp_path / "strategies/mine.py").write_text("from strategies.sizes import Base\nclass Mine(Base): pass")
    own = 'strategy={type="strategies/mine.py:Mine"}'
    done = command("run", "idea.toml", "--set", own, "--set", "simulate.days=50", cwd=tmp_path)
    assert done.stdout.startswith("Mine\n"), done.stderr


@pytest.mark.parametrize(("shift", "peeks"), [(1, False), (-1, True)])
def test_the_helper_finds_a_signal_that_peeks(shift, peeks):
    def prepare(market):
        return market.replace(signal=market["spread"].shift(shift).fillna(0.0))

    backtest = backtest_of(Calls(lambda event: Weights(event.latest("signal"))))
    if peeks:
        with pytest.raises(AssertionError, match="Look-ahead: with the data cut at"):
            assert_no_look_ahead(backtest, prepare=prepare)
    else:
        assert_no_look_ahead(backtest, prepare=prepare)
    assert_deterministic(backtest, prepare=prepare)


class Forgetful(Strategy):
    calls = 0

    def on_market(self, event):
        self.calls += 1
        return Weights([1 / self.calls, 0, 0])


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (Calls(lambda event: Weights(np.random.default_rng().random(3) / 3)), "Seed any random numbers"),
        (Forgetful(), "Reset its state in on_start"),
        (Calls(lambda event: None), "made no decision"),
    ],
)
def test_the_helper_finds_a_strategy_that_does_not_repeat(strategy, message):
    with pytest.raises(AssertionError, match=message):
        assert_deterministic(backtest_of(strategy))
