"""Reruns a backtest on data cut at several dates. Decisions up to a cut must not change."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from backtester.backtest import Backtest
from backtester.parallel import Failure, Workers
from backtester.research.subject import Subject, run_copy
from backtester.result import Result
from data_feeds import BacktesterError
from data_feeds.errors import require_number


@dataclass(frozen=True, eq=False)
class LookAhead:
    is_repeatable: bool
    """Whether two runs on the same data decide alike. If not, the cuts prove nothing."""
    cuts: pd.DataFrame
    """By cut date: the decisions compared, whether they were the same, and the first difference."""

    @property
    def passed(self) -> bool:
        return self.is_repeatable and len(self.cuts) > 0 and bool(self.cuts["same"].all())

    @property
    def verdict(self) -> str:
        if not self.is_repeatable:
            return "Not repeatable: two runs on the same data decided differently. Seed any random numbers."
        if self.cuts.empty:
            return "Not tested: the strategy made no decision before the last bar."
        if self.passed:
            return f"No look-ahead was found at {len(self.cuts)} cuts."
        date, row = next(self.cuts[~self.cuts["same"]].iterrows())
        return f"Look-ahead: with the data cut at {date.date()}, {row['difference']}"


def find_look_ahead(subject: Subject, backtest: Backtest, result: Result, cuts: int, workers: Workers) -> LookAhead:
    require_number("cuts", cuts, 1, whole=True)
    # Cuts fall on decisions, since a peek one bar ahead shows only in the last decision before a cut.
    decided = result.targets.index[result.targets.index < result.nav.index[-1]]
    dates = (
        decided[np.unique(np.linspace(0, len(decided) - 1, cuts + 2)[1:-1].round().astype(int))]
        if len(decided)
        else decided
    )
    pinned = backtest.replace(start=result.nav.index[0])
    tasks = {None: partial(run_copy, backtest)}
    outcomes: dict[object, Result | Failure] = {}
    for date in dates:
        try:
            tasks[date] = partial(run_copy, pinned.replace(market=subject.market_until(date), end=date))
        except BacktesterError as error:
            outcomes[date] = Failure.of(error)
    keys = list(tasks)
    outcomes |= {keys[index]: outcome for index, outcome in workers.run(list(tasks.values()), "Look-ahead")}
    differences = [first_difference(result.targets.loc[:date], outcomes[date]) for date in dates]
    table = {
        "decisions": [len(result.targets.loc[:date]) for date in dates],
        "same": np.array([not difference for difference in differences], dtype=bool),
        "difference": differences,
    }
    return LookAhead(not first_difference(result.targets, outcomes[None]), pd.DataFrame(table, dates.rename("cut")))


def first_difference(expected: pd.DataFrame, outcome: Result | Failure) -> str:
    """Empty if the decisions agree to rounding."""
    if isinstance(outcome, Failure):
        return f"the run fails, though it did not with later data. {outcome.message}"
    full, cut = expected.align(outcome.targets.reindex(columns=expected.columns))
    scale = np.nanmax(np.abs(full.to_numpy()), initial=0.0)
    differs = ~np.isclose(full, cut, rtol=1e-9, atol=1e-12 * scale, equal_nan=True)
    if not differs.any():
        return ""
    row, column = np.argwhere(differs)[0]
    now, before = ("no decision" if np.isnan(t.iat[row, column]) else f"{t.iat[row, column]:.6g}" for t in (cut, full))
    return f"the target for {full.columns[column]} on {full.index[row].date()} is {now}, where it was {before}."
