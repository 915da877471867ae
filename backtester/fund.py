"""A fund of one account per name, each with its own capital, margin and copy of the strategy."""

import copy
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from accounting import Costs, Instrument
from accounting.instruments.base import COMPONENTS
from accounting.universe import label_instruments
from backtester.backtest import Backtest
from backtester.engine import add_report, play
from backtester.errors import StrategyError
from backtester.parallel import Failure, Workers
from backtester.recording import describe
from backtester.result import Result
from data_feeds import BacktesterError, DataError

_BY_ACCOUNT = ("nav", "margin", "interest", "deposits")


def run_fund(backtest: Backtest, workers: Workers) -> Result:
    """An account that fails is left out with its reason. The fund fails only if all do."""
    held: dict[str, list[Instrument]] = defaultdict(list)
    for instrument in backtest.instruments:
        held[instrument.name].append(instrument)
    tasks = [partial(_play_account, _account(backtest, name, instruments)) for name, instruments in held.items()]
    outcomes = dict(workers.run(tasks, "Accounts"))
    results, failures = {}, {}
    for index, name in enumerate(held):
        outcome = outcomes.pop(index)
        if isinstance(outcome, Failure):
            failures[name] = outcome
        else:
            results[name] = outcome
    if not results:
        name, failure = next(iter(failures.items()))
        message = f"Every account failed. The first, {name}: {failure.message}\n{failure.details}".strip()
        raise StrategyError(message) if failure.details else DataError(message)

    everyone = dict(zip(backtest.instruments, label_instruments(backtest.instruments), strict=True))
    labels = {name: [everyone[instrument] for instrument in held[name]] for name in results}
    fund = _combine(results, labels, {name: failure.message for name, failure in failures.items()})
    first = next(iter(results.values())).info
    info = describe(backtest, first.assumptions["Clock"].partition(",")[0], first.periods_per_year, None)
    accounts = f"{len(results)} of {backtest.capital:,.0f} each, one per name; {len(failures)} left out"
    names = [name for name in results for _ in held[name]]
    info = replace(
        info, capital=len(results) * info.capital, names=names, assumptions=info.assumptions | {"Accounts": accounts}
    )
    return add_report(backtest.strategy, replace(fund, info=info))


def _account(backtest: Backtest, name: str, instruments: list[Instrument]) -> Backtest:
    try:
        market = backtest.market.select([name])
    except BacktesterError:
        market = backtest.market
    costs = (backtest.costs or Costs()).restricted_to(instruments)
    return backtest.replace(market=market, instruments=instruments, costs=costs, accounts="single")


def _play_account(backtest: Backtest) -> Result:
    return play(backtest.replace(strategy=copy.deepcopy(backtest.strategy)))


def _combine(results: dict[str, Result], labels: dict[str, list[str]], left_out: dict[str, str]) -> Result:
    first = next(iter(results.values()))
    dates, columns = first.nav.index, pd.Index([label for name in results for label in labels[name]], dtype=object)
    for name, result in results.items():
        if not result.nav.index.equals(dates):
            raise DataError(f"The account of {name} has other dates than the first. Quote all names in one field.")

    def side_by_side(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        blocks = [
            np.zeros((len(dates), len(labels[name]))) if t is None else t
            for name, t in zip(results, tables, strict=True)
        ]
        return pd.DataFrame(np.hstack(blocks), dates, columns, copy=False)

    def grouped(attribute: str, order: tuple[str, ...]) -> dict[str, pd.DataFrame]:
        groups = [getattr(result, attribute) for result in results.values()]
        return {key: side_by_side([g.get(key) for g in groups]) for key in order if any(key in g for g in groups)}

    trades, events = [], []
    for name, result in results.items():
        renamed = dict(zip(result.units.columns, labels[name], strict=True))
        instrument = result.trades["instrument"].cat.rename_categories(renamed).cat.set_categories(columns.tolist())
        trades.append(result.trades.assign(instrument=instrument))
        events.append(result.events.assign(instrument=result.events["instrument"].replace(renamed).fillna(name)))
    reasons = {"date": dates[0], "kind": "left out", "instrument": list(left_out), "detail": list(left_out.values())}
    events.insert(0, pd.DataFrame(reasons).reindex(columns=first.events.columns).astype(first.events.dtypes))

    daily = sum((result.daily for result in results.values()), start=0 * first.daily)
    daily["cash_return"] = first.daily["cash_return"]
    recorded = dict.fromkeys(key for result in results.values() for key in result.records)
    targets = [result.targets.set_axis(labels[name], axis=1) for name, result in results.items()]
    return Result(
        info=first.info,
        daily=daily,
        units=side_by_side([result.units for result in results.values()]),
        notionals=side_by_side([result.notionals for result in results.values()]),
        attribution=grouped("attribution", (*COMPONENTS, "costs")),
        risk=grouped("risk", ("cs01", "jump_to_default")),
        trades=pd.concat(trades).sort_values("date", kind="stable", ignore_index=True),
        events=pd.concat(events).sort_values("date", kind="stable", ignore_index=True),
        targets=pd.concat(targets, axis=1, sort=True),
        records={
            key: pd.concat({name: r.records[key] for name, r in results.items() if key in r.records}, axis=1, sort=True)
            for key in recorded
        },
        accounts={key: pd.DataFrame({name: r.daily[key] for name, r in results.items()}) for key in _BY_ACCOUNT},
    )
