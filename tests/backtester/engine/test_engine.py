import io
import traceback
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from accounting import Equity, Instrument, PricingError, SpreadIndex, Status, Valuation
from backtester import Backtest, CreditEvent, Fill, Notionals, StrategyError, TargetError, Weights
from backtester.runtime import progress
from data_feeds import ConfigError, DataError, MarketData
from tests.support import Calls, Scripted, assert_books_balance, credit_event, run_prices, table

PRICES = table(Alpha=np.arange(10.0, 110), Beta=np.arange(20.0, 120))


def decision_dates(schedule, prices=PRICES, **settings):
    dates = []
    run_prices(prices, Calls(lambda event: dates.append(str(event.date.date())), schedule), **settings)
    return dates


def test_the_default_delay_fills_at_the_next_close():
    market, strategy = MarketData(price=PRICES), Scripted(Weights({"Alpha": 1}))
    Backtest(market, [Equity("Alpha")], strategy, capital=110).run()
    assert strategy.log == [Fill(pd.Timestamp("2020-01-07"), "Alpha", 10, 11, 110, 0, "target")]


def test_schedules_act_when_a_period_opens():
    assert decision_dates("monthly") == ["2020-01-06", "2020-02-03", "2020-03-02", "2020-04-01", "2020-05-01"]
    assert decision_dates("quarterly") == ["2020-01-06", "2020-04-01"]
    assert decision_dates("weekly", start="2020-01-08")[:2] == ["2020-01-08", "2020-01-13"]
    assert decision_dates(["2019-01-01", "2020-02-01", "2020-03-04"]) == ["2020-02-03", "2020-03-04"]


def test_a_weekday_that_is_a_holiday_moves_to_the_next_bar():
    assert decision_dates("friday", PRICES.drop("2020-01-17"))[:3] == ["2020-01-10", "2020-01-20", "2020-01-24"]


def test_a_weekly_bar_is_stamped_when_it_is_known():
    seen = {}
    strategy = Calls(lambda event: seen.update({str(event.date.date()): event.latest("price")["Alpha"]}))
    run_prices(PRICES.iloc[:13].drop("2020-01-10"), strategy, clock="weekly")
    assert seen == {"2020-01-10": 13, "2020-01-17": 19}


def test_warm_up_sets_the_start_or_refuses_it():
    strategy = Calls(lambda event: Weights(event.history("price", 30).iloc[0] * 0), warmup=30)
    assert run_prices(PRICES, strategy).nav.index[0] == PRICES.index[29]
    with pytest.raises(DataError, match="needs 30 bars, but there are 3 by 2020-01-08. Start on 2020-02-14"):
        run_prices(PRICES, strategy, start="2020-01-08")
    with pytest.raises(DataError, match="needs 30 bars to start, but there are 20"):
        run_prices(PRICES.iloc[:20], strategy)
    with pytest.raises(DataError, match="On 2020-01-06: Too little history.*warmup to 5"):
        run_prices(PRICES, Calls(lambda event: event.history("price", 5)))


def test_history_is_a_read_only_view_that_ends_today():
    market = MarketData(price=PRICES)

    def look(event):
        pd.testing.assert_frame_equal(event.history("price"), market["price"].loc[: event.date])
        pd.testing.assert_frame_equal(event.market["price"], market["price"].loc[: event.date])
        assert np.shares_memory(event.history("price", 1).to_numpy(), market.field("price").values)
        for array in (event.latest_array("price"), event.history_array("price"), event.per_unit("value")):
            assert not array.flags.writeable

    assert len(Backtest(market, [Equity("Alpha")], Calls(look, "monthly"), capital=1).run().nav) == 100


def test_the_event_shows_the_account():
    seen = []

    def look(event):
        seen.append((event.nav, event.cash, event.weights.to_dict(), event.status))
        return Notionals({"Alpha": 100})

    run_prices(PRICES.iloc[:2], Calls(look))
    assert seen[1] == (1010, 900, {"Alpha": 110 / 1010, "Beta": 0}, [Status.QUOTED] * 2)


def test_every_form_of_target_means_the_same():
    forms = [{"Beta": 0.5}, pd.Series({"Beta": 0.5, "Alpha": 0}), np.array([0, 0.5]), [0, 0.5], {Equity("Beta"): 0.5}]
    assert [run_prices(PRICES, Scripted(Weights(form))).units.iloc[-1].tolist() for form in forms] == [[0, 25]] * 5


def test_a_strategy_may_reuse_the_array_that_it_returns():
    weights = np.zeros(2)

    def bump(event):
        weights[0] += 0.1
        return Weights(weights)

    assert run_prices(PRICES.iloc[:3], Calls(bump), delay=2).weights["Alpha"].iloc[-1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (Weights({"Alpah": 1}), "Did you mean 'Alpha'"),
        (Weights({"Beta": np.nan}), "Beta is nan"),
        (Notionals([np.inf, 0]), "Alpha is inf"),
        (Weights([1, 2, 3]), "2 instruments"),
        (Weights({"Beta": "much"}), "only numbers"),
        (Weights({"Beta": 1, Equity("Beta"): 1}), "Beta twice"),
        ({"Alpha": 1}, "Wrap it in Weights"),
    ],
)
def test_a_bad_target_is_refused_with_its_date(target, message):
    with pytest.raises(TargetError, match=f"On 2020-01-07: .*{message}") as caught:
        run_prices(PRICES, Scripted(None, target))
    assert len(caught.value.result.nav) == 2


def test_a_bare_name_must_be_unambiguous():
    market = MarketData(price=PRICES, spread=PRICES / 1e4)
    backtest = Backtest(market, [Equity("Alpha"), SpreadIndex("Alpha")], Scripted(Weights({"Alpha": 1})), capital=1)
    with pytest.raises(TargetError, match="'Alpha equity', 'Alpha 5Y spread'"):
        backtest.run()


def test_a_strategys_exception_keeps_its_traceback_and_the_bars_so_far():
    def fragile(event):
        return Weights([1 / (event.date.day - 9), 0])

    with pytest.raises(StrategyError, match="On 2020-01-09: Calls raised ZeroDivisionError") as caught:
        run_prices(PRICES, Calls(fragile))
    assert "in fragile" in "".join(traceback.format_exception(caught.value))
    assert len(caught.value.result.nav) == 4
    assert "Incomplete" in repr(caught.value.result)
    assert_books_balance(caught.value.result)


def test_credit_events_reach_the_hook_without_an_early_recovery():
    strategy = Scripted()
    run_prices(PRICES, strategy, market={"credit_events": credit_event("Beta", "2020-02-01", "2020-02-20", 0.25)})
    assert strategy.log == [
        CreditEvent(pd.Timestamp("2020-02-03"), "Beta", None),
        CreditEvent(pd.Timestamp("2020-02-20"), "Beta", 0.25),
    ]


def test_records_and_notes_reach_the_result():
    def jot(event):
        event.record(level=event.nav, prices=event.latest("price"))
        event.note("a fallback", "Beta")

    result = run_prices(PRICES, Calls(jot, "quarterly"))
    assert result.records["level"]["level"].tolist() == [1000, 1000]
    np.testing.assert_array_equal(result.records["prices"], PRICES.loc[["2020-01-06", "2020-04-01"]])
    assert result.events[["instrument", "detail"]].iloc[0].tolist() == ["Beta", "a fallback"]


def test_a_missing_value_is_recorded_as_nan_and_a_repeated_label_is_noted():
    def jot(event):
        event.record(gaps=pd.Series([1, pd.NA], ["a", "b"], dtype="Int64"), twice=pd.Series([1.0, 2.0], ["a", "a"]))

    result = run_prices(PRICES, Calls(jot, "quarterly"))
    np.testing.assert_array_equal(result.records["gaps"], [[1, np.nan]] * 2)
    assert set(result.events["detail"]) == {"record(twice=...) was given a label twice, and kept only its last value."}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capital": 0}, "capital must be above zero"),
        ({"capital": np.nan}, "capital must be a number"),
        ({"delay": -1}, "delay must be a whole number"),
        ({"clock": "hourly"}, "clock cannot be 'hourly'"),
        ({"start": "03/02/2020"}, "YYYY-MM-DD"),
        ({"start": "2020-03-01", "end": "2020-02-01"}, "is after end"),
        ({"start": "2030-01-01"}, "the last bar is on 2020-05-22"),
        ({"strategy": Scripted}, "with its parentheses"),
        ({"strategy": Calls(print, "montly")}, "Did you mean 'monthly'"),
        ({"instruments": ["Alpha"]}, "not an instrument"),
        ({"instruments": [Equity("Alpha")] * 2}, "twice"),
        ({"instruments": [Equity("Alfa")]}, "Did you mean 'Alpha'"),
        ({"instruments": [SpreadIndex("Alpha")]}, "no field 'spread'"),
        ({"costs": 0.01}, r"Costs\(proportional"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises((ConfigError, DataError), match=message):
        Backtest(MarketData(price=PRICES), [Equity("Alpha")], Scripted(), capital=1).replace(**changes).run()


@dataclass(frozen=True)
class Future(Instrument):
    """Costs nothing to enter and settles its change in price every bar."""

    @classmethod
    def value(cls, instruments, timeline):
        prices = timeline.panel("price", [instrument.name for instrument in instruments]).last
        status = np.full(prices.shape, Status.QUOTED)
        return Valuation(0 * prices, status, exposure=prices, cash_flow=np.diff(prices, axis=0, prepend=prices[:1]))


def test_a_user_adds_an_instrument_without_touching_the_ledger():
    backtest = Backtest(MarketData(price=PRICES), [Future("Alpha")], Scripted(Weights([2])), capital=100, delay=0)
    result = backtest.run()
    assert result.daily["cash"].iloc[-1] == result.nav.iloc[-1] == 100 + 20 * 99
    assert_books_balance(result)
    with pytest.raises(PricingError, match="Alpha on 2020-01-06 is not a number"):
        both = [Future("Alpha"), Equity("Beta")]
        backtest.replace(market=MarketData(price=PRICES.mask(PRICES == 10)), instruments=both).run()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_progress_bar_shows_only_in_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(progress, "parent_process", lambda: None)
    assert list(progress.progress(range(5), 5, "Working")) == [0, 1, 2, 3, 4]
    assert ("Working" in screen.getvalue()) == is_terminal
