"""A fund of one account per name. Each runs as it would alone, with its own capital, margin and strategy."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from accounting import Costs, Instrument
from backtester.engine.fund_tables import combine_accounts
from backtester.engine.loop import run_account
from backtester.engine.opening import Account, earliest_bar, first_bar, open_account, timeline_of
from backtester.engine.settings import Settings
from backtester.errors import StrategyError
from backtester.results.tables import RunTables
from backtester.runtime.workers import Failure, Workers
from data_feeds import BacktesterError, DataError, MarketData

Outcome = tuple[RunTables | None, Failure | None]


def run_fund(backtest: Settings, workers: Workers) -> RunTables:
    """An account that fails keeps its bars so far, or is left out if it has none. The fund fails only if all do."""
    timeline = timeline_of(backtest)
    first = first_bar(backtest, timeline)
    held: dict[str, list[Instrument]] = defaultdict(list)
    for instrument in backtest.instruments:
        held[instrument.credit_name].append(instrument)
    currency = backtest.account_currency
    tasks = [partial(_run_account, _account(backtest, instruments, currency)) for instruments in held.values()]
    outcomes = dict(workers.run(tasks, "Accounts", shared=[backtest.market]))
    results, failures = {}, {}
    for index, name in enumerate(held):
        outcome = outcomes.pop(index)
        result, failure = (None, outcome) if isinstance(outcome, Failure) else outcome
        if result is not None:
            results[name] = result
        if failure is not None:
            failures[name] = failure
    reasons = {name: failure.message for name, failure in failures.items()}
    fund = combine_accounts(backtest, timeline, first, results, reasons) if results else None
    if fund is None or len(failures) == len(held):
        name, failure = next(iter(failures.items()))
        message = f"Every account failed. The first, {name}: {failure.message}"
        error = StrategyError(f"{message}\n{failure.details}") if failure.details else DataError(message)
        error.result = fund and fund._with(info=replace(fund.info, stopped_by=message))
        raise error
    return fund


def _account(backtest: Settings, instruments: list[Instrument], currency: str | None) -> Settings:
    costs = (backtest.costs or Costs()).restricted_to(instruments)
    return backtest.replace(instruments=instruments, costs=costs, accounts="single", currency=currency, stresses=None)


def _run_account(backtest: Settings) -> Outcome:
    """The whole market prices the account, and its strategy sees only its own name."""
    backtest = _from_its_first_bar(backtest.replace(strategy=copy.deepcopy(backtest.strategy)))
    failure = None
    try:
        own, account = _opened(backtest)
    except BacktesterError as error:
        own, account, failure = _opened_before_failure(backtest, error)
    try:
        return run_account(own, account), failure
    except BacktesterError as error:
        return error.result if error.result is not None and len(error.result.nav) > 1 else None, Failure.of(error)


def _from_its_first_bar(backtest: Settings) -> Settings:
    """A name that is listed late joins once it has the history."""
    timeline = timeline_of(backtest)
    earliest = timeline.dates[earliest_bar(backtest.strategy, timeline)]
    is_late = backtest.start is not None and earliest > max(pd.Timestamp(backtest.start), timeline.dates[0])
    return backtest.replace(start=earliest) if is_late else backtest


def _opened(backtest: Settings) -> tuple[Settings, Account]:
    own = backtest.replace(market=_own_market(backtest.market, backtest.instruments))
    account = open_account(own, priced_from=backtest.market)
    # Valued at once, so that an account with a bad quote is known before it runs, and can run up to it.
    account.binder.rules.valuer.value_declared()
    return own, account


def _opened_before_failure(backtest: Settings, error: BacktesterError) -> tuple[Settings, Account, Failure]:
    """Valuation sees all bars at once, so the last one that can be valued is found by bisection."""
    timeline = timeline_of(backtest)
    good, bad, opened = first_bar(backtest, timeline), len(timeline) - 1, None
    while bad - good > 1:
        middle = (good + bad) // 2
        date = timeline.dates[middle]
        try:
            opened, good = _opened(backtest.replace(market=backtest.market.until(date), end=date)), middle
        except BacktesterError as earlier:
            error, bad = earlier, middle
    if opened is None:
        raise error
    return *opened, Failure.of(error)


def _own_market(market: MarketData, instruments: Sequence[Instrument]) -> MarketData:
    quoted = {name for key in market.fields for name in market.field(key).names}
    names = dict.fromkeys([*(item.name for item in instruments), *({instruments[0].credit_name} & quoted)])
    try:
        return market.select(names)
    except DataError:
        # An instrument of the user's need not be named after a column.
        return market
