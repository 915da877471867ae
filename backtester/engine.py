"""The loop over bars."""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import NoReturn

import numpy as np

from accounting import Costs, Universe
from accounting.ledger import Ledger
from backtester import journal
from backtester.backtest import Backtest
from backtester.clock import build_timeline, decision_bars, frequency
from backtester.errors import StrategyError, TargetError
from backtester.events import CreditEvent, Fill, Happening, MarginCall, Rejection, Roll
from backtester.market_event import MarketEvent, Stage
from backtester.progress import progress
from backtester.recording import Decisions, assemble_result
from backtester.result import Result
from backtester.sections import Section
from backtester.strategy import Strategy
from backtester.targets import Target, Weights, to_array
from data_feeds import BacktesterError, ConfigError, DataError, Timeline
from data_feeds.arrays import Floats, day_numbers, to_date
from data_feeds.errors import require_number

_HOOKS = {
    Fill: "on_fill",
    Rejection: "on_rejection",
    Roll: "on_roll",
    CreditEvent: "on_credit_event",
    MarginCall: "on_margin_call",
}


class Valuations:
    """Lets related runs share their per-unit arrays. It keeps the latest only, and a copy of it starts empty."""

    def __init__(self) -> None:
        self._latest: tuple[Hashable, Universe] | None = None

    def get(self, key: Hashable, build: Callable[[], Universe]) -> Universe:
        latest = self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = None
            latest = self._latest = key, build()
        return latest[1]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Valuations, ()


def play(backtest: Backtest, valuations: Valuations | None = None) -> Result:
    """Run one account. The result lacks the strategy's own sections."""
    return _Run(backtest, _set_stage(backtest, valuations or Valuations())).play()


def add_report(strategy: Strategy, result: Result) -> Result:
    try:
        sections = tuple(strategy.report(result))
        if not all(isinstance(section, Section) for section in sections):
            raise ConfigError("report must return a list of Section objects.")
    except Exception as error:
        _fail(error, "In its report", strategy, lambda _: result)
    return replace(result, sections=sections)


def _fail(error: Exception, place: str, strategy: Strategy, result: Callable[[str], Result]) -> NoReturn:
    """Raise again with the place and the bars so far. Our own errors keep their type."""
    if isinstance(error, BacktesterError):
        error.args = (f"{place}: {error}",)
        error.result = result(str(error))
        raise error
    failure = StrategyError(f"{place}: {type(strategy).__name__} raised {type(error).__name__}: {error}")
    failure.result = result(str(failure))
    raise failure from error


def _set_stage(backtest: Backtest, valuations: Valuations) -> Stage:
    fields = dict.fromkeys(instrument.quote_field for instrument in backtest.instruments)
    end = None if backtest.end is None else to_date(backtest.end)
    timeline = build_timeline(backtest.market, fields, backtest.clock, end)
    earlier = _bars_before_first(backtest.strategy.warmup, timeline)
    first = _first_bar(backtest, timeline, earlier)

    key = (backtest.market, tuple(backtest.instruments), backtest.clock, first - earlier, len(timeline))
    universe = valuations.get(key, lambda: Universe(backtest.instruments, timeline.since(first - earlier)))
    ledger = Ledger(universe, earlier, backtest.capital, backtest.costs or Costs(), backtest.margin)
    # A run too short to show its own spacing borrows from the bars before it.
    return Stage(timeline, first, ledger, *frequency(timeline.days[max(min(first, len(timeline) - 5), 0) :]))


def _bars_before_first(warmup: int | timedelta, timeline: Timeline) -> int:
    if not isinstance(warmup, timedelta):
        require_number("The strategy's warmup", warmup, 0, whole=True)
        return max(warmup - 1, 0)
    earlier = int(np.searchsorted(timeline.days, timeline.days[0] + warmup.days))
    if earlier == len(timeline):
        span = f"{timeline.dates[0].date()} to {timeline.dates[-1].date()}"
        raise DataError(f"Too little history: the strategy needs {warmup.days} days, but the data spans {span}.")
    return earlier


def _first_bar(backtest: Backtest, timeline: Timeline, earlier: int) -> int:
    dates = timeline.dates
    if earlier >= len(dates):
        raise DataError(
            f"Too little history: the strategy needs {earlier + 1} bars to start, but there are {len(dates)} "
            f"({dates[0].date()} to {dates[-1].date()}). Supply more data, end later, or shorten its window."
        )
    if backtest.start is None:
        return earlier
    start = to_date(backtest.start)
    first = int(np.searchsorted(timeline.days, day_numbers(start)))
    if first == len(dates):
        raise DataError(f"start is {start.date()}, but the last bar is on {dates[-1].date()}. Start earlier.")
    if first < earlier:
        raise DataError(
            f"Too little history: the strategy needs {earlier + 1} bars, but there are {first + 1} by "
            f"{dates[first].date()}. Start on {dates[earlier].date()} or later, or shorten its window."
        )
    return first


class _Run:
    def __init__(self, backtest: Backtest, stage: Stage) -> None:
        self.backtest, self.stage, self.strategy, self.ledger = backtest, stage, backtest.strategy, stage.ledger
        self.decisions = Decisions([], np.empty(self.ledger.books.units.shape))
        self.hooks = {
            kind: getattr(self.strategy, name)
            for kind, name in _HOOKS.items()
            if getattr(type(self.strategy), name) is not getattr(Strategy, name)
        }
        self.credit_events = journal.credit_events(stage) if CreditEvent in self.hooks else {}
        self.reported = 0

    def play(self) -> Result:
        is_decision = decision_bars(self.strategy.schedule, self.stage.timeline, self.stage.first).tolist()
        assemble = partial(assemble_result, self.backtest, self.stage, self.decisions)
        try:
            self._loop(is_decision)
        except Exception as error:
            _fail(error, f"On {MarketEvent(self.stage, self.ledger.bar).date.date()}", self.strategy, assemble)
        return assemble(None)

    def _loop(self, is_decision: list[bool]) -> None:
        stage, ledger, strategy, delay = self.stage, self.ledger, self.strategy, self.backtest.delay
        decided, targets = self.decisions
        in_transit: deque[tuple[int, Floats, bool, Floats | None]] = deque()
        for bar in progress(range(len(is_decision)), len(is_decision), "Backtest"):
            if in_transit and in_transit[0][0] == bar:
                ledger.submit(*in_transit.popleft()[1:])
            if ledger.bar < bar:
                ledger.step(fills_first=False, opens=True)
            if bar == 0:
                strategy.on_start(MarketEvent(stage, 0))
                if strategy.in_sample:
                    strategy.on_whole_sample(self.backtest.market.until(stage.timeline.dates[-1]))
            if self.hooks:
                self._call_hooks(self.credit_events.get(bar, []))
            if not is_decision[bar] or ledger.is_ruined:
                continue
            target = strategy.on_market(MarketEvent(stage, bar))
            if target is None:
                continue
            if not isinstance(target, Target):
                raise TargetError(f"on_market returned a {type(target).__name__}. Wrap it in Weights or Notionals.")
            amounts = targets[len(decided)] = to_array(target.amounts, stage.universe)
            decided.append(bar)
            renew = None if target.renew is None else to_array(target.renew, stage.universe)
            if delay:
                in_transit.append((bar + delay, amounts, isinstance(target, Weights), renew))
                continue
            ledger.submit(amounts, isinstance(target, Weights), renew)
            # With no hook to call in between, one compiled call also opens the next bar.
            ledger.step(fills_first=True, opens=not self.hooks and bar + 1 < len(is_decision))
            if self.hooks:
                self._call_hooks([])

    def _call_hooks(self, credit_events: list[CreditEvent]) -> None:
        happenings: list[Happening] = [*credit_events]
        happenings += journal.happenings(self.stage, range(self.reported, self.ledger.entries), Fill in self.hooks)
        self.reported = self.ledger.entries
        for happening in happenings:
            if type(happening) in self.hooks:
                self.hooks[type(happening)](happening)
