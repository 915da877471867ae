"""A fund's tables, from those of its accounts. An account stands still on the bars that are not its own."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from accounting.instruments.base import PNL_PARTS
from accounting.instruments.labels import label_instruments
from accounting.ledger.account import RISKS
from accounting.ledger.tiles import Tile, Tiled
from accounting.metrics import bars_to_ruin, run_days
from accounting.pricing.curves import cash_returns
from backtester.engine.page_review import stale_findings
from backtester.engine.run_info import describe
from backtester.engine.settings import Settings
from backtester.results.caveats import Finding
from backtester.results.tables import RunTables
from backtester.results.wide_tables import book_fields
from backtester.strategy.sleeves import Sleeves, leaves
from data_feeds import Timeline
from data_feeds.arrays import Floats, Ints, day_numbers
from data_feeds.field import QUOTE_MAX_AGE

_BY_ACCOUNT = ("nav", "margin", "interest", "deposits")
_TABLES = ("units", "notionals", *PNL_PARTS, *RISKS, "costs")
_LEVELS = ["nav", "cash", "margin", "cs01", "jump_to_default"]


def combine_accounts(
    backtest: Settings, timeline: Timeline, first: int, results: dict[str, RunTables], failures: dict[str, str]
) -> RunTables:
    """`timeline` and `first` are those of the whole backtest. `failures` holds each failed account's reason."""
    days = np.unique(np.concatenate([timeline.days[first:], *(day_numbers(r.nav.index) for r in results.values())]))
    days = days[days >= min(day_numbers(result.nav.index[0]) for result in results.values())]
    if failures.keys() >= results.keys():
        days = days[days <= max(day_numbers(result.nav.index[-1]) for result in results.values())]
    bars = Timeline(timeline.market, days, int(days[0]) - 1)
    dates, instruments = bars.dates, [item for result in results.values() for item in result._instruments]
    labels = _labels_by_account(backtest, results)
    columns = pd.Index([label for name in results for label in labels[name]], dtype=object)
    offsets = np.cumsum([0, *map(len, labels.values())])
    keys = tuple(key for key in _TABLES if any(key in result._book.keys for result in results.values()))
    tiles = [_tile_on(dates, result._book, offset) for result, offset in zip(results.values(), offsets, strict=False)]
    book = Tiled(dates, columns, keys, tiles)

    dailies = {name: _daily_on(dates, result) for name, result in results.items()}
    daily = pd.DataFrame(sum(dailies.values())).assign(cash_return=cash_returns(bars))
    recorded = dict.fromkeys(key for result in results.values() for key in result.records)
    earlier = timeline.days[timeline.days < days[0]]
    declared = Counter(instrument.credit_name for instrument in backtest.instruments)
    opened = [item for name, result in results.items() for item in result._instruments[declared[name] :]]
    bar_days = run_days(np.append(earlier, days), len(earlier))
    info = describe(backtest, backtest.strategy, [*backtest.instruments, *opened], bar_days, None)
    left_out = len(failures.keys() - results.keys())
    accounts = f"{len(results)} of {backtest.capital:,.0f} each, one per name; {left_out} left out"
    fund = RunTables(
        info=replace(
            info,
            capital=len(results) * info.capital,
            names=[name for name in results for _ in labels[name]],
            kinds=[kind for result in results.values() for kind in result.info.kinds],
            assumptions=info.assumptions | {"Accounts": accounts},
        ),
        daily=daily,
        **book_fields(book),
        trades=_trades(results, offsets, columns),
        events=_events(dates, results, labels, failures),
        targets=pd.concat([_targets(result, labels[name]) for name, result in results.items()], axis=1, sort=True),
        records={
            key: pd.concat({name: r.records[key] for name, r in results.items() if key in r.records}, axis=1, sort=True)
            for key in recorded
        },
        accounts={key: pd.DataFrame({name: table[key] for name, table in dailies.items()}) for key in _BY_ACCOUNT},
        _instruments=tuple(instruments),
    )
    if isinstance(backtest.strategy, Sleeves):
        fund = _with_sleeves(fund, backtest, timeline, first, results)
    own = [
        finding
        for result in results.values()
        for finding in result._findings
        if finding.kind != "skipped decisions" or result.nav.index[0] == dates[0]
    ]
    return fund._with(_caveats=(*own, *_fund_findings(fund, results, failures)))


def _labels_by_account(backtest: Settings, results: dict[str, RunTables]) -> dict[str, list[str]]:
    declared: dict[str, list[str]] = {name: [] for name in results}
    for label, instrument in zip(label_instruments(backtest.instruments), backtest.instruments, strict=True):
        declared.get(instrument.credit_name, []).append(label)
    return {name: [*own, *results[name]._book.labels[len(own) :]] for name, own in declared.items()}


def _tile_on(dates: pd.DatetimeIndex, book: Tiled, offset: int) -> Tile:
    used = book.columns_in_use()
    tables = {
        key: _on(dates, book.frame(key, used), key in ("units", "notionals", *RISKS))
        for key in book.keys
        if any(key in tile.tables for tile in book.tiles)
    }
    return Tile(slice(0, len(dates)), used + offset, tables)


def _targets(result: RunTables, labels: list[str]) -> pd.DataFrame:
    renamed = dict(zip(result._book.labels, labels, strict=True))
    return result.targets.rename(columns=renamed, level=result.targets.columns.nlevels - 1 or None)


def _with_sleeves(
    fund: RunTables, backtest: Settings, timeline: Timeline, first: int, results: dict[str, RunTables]
) -> RunTables:
    """Each sleeve is a fund too."""
    parts = {}
    for path, strategy in leaves(backtest.strategy):
        own = {name: result._parts[path] for name, result in results.items() if path in result._parts}
        if own:
            alone = backtest.replace(strategy=strategy, capital=next(iter(own.values())).info.capital, margin=None)
            parts[path] = combine_accounts(alone, timeline, first, own, {})
    summary = pd.concat([result._sleeve_summary for result in results.values()]).groupby(level=0, sort=False)
    return fund._with(
        sleeves=sum(result.sleeves.reindex(fund.daily.index, fill_value=0.0) for result in results.values()),
        _sleeve_summary=summary.sum().assign(share=summary["share"].first()),
        _parts=parts,
    )


def _on(dates: pd.DatetimeIndex, table: pd.DataFrame, are_levels: bool) -> Floats:
    if not table.index.equals(dates):
        table = table.reindex(dates, method="ffill" if are_levels else None, fill_value=0.0)
    return np.asarray(table)


def _daily_on(dates: pd.DatetimeIndex, result: RunTables) -> pd.DataFrame:
    if result.daily.index.equals(dates):
        return result.daily
    daily = result.daily.reindex(dates, fill_value=0.0)
    daily[_LEVELS] = _on(dates, result.daily[_LEVELS], True)
    daily.loc[dates < result.nav.index[0], ["nav", "cash"]] = result.info.capital
    return daily


def _trades(results: dict[str, RunTables], offsets: Ints, columns: pd.Index) -> pd.DataFrame:
    trades = pd.concat(
        result.trades.assign(instrument=result.trades["instrument"].cat.codes.astype(np.int64) + offset)
        for result, offset in zip(results.values(), offsets, strict=False)
    )
    trades["instrument"] = pd.Categorical.from_codes(trades["instrument"].to_numpy(), columns.tolist())
    return trades.sort_values("date", kind="stable", ignore_index=True)


def _events(
    dates: pd.DatetimeIndex, results: dict[str, RunTables], labels: dict[str, list[str]], failures: dict[str, str]
) -> pd.DataFrame:
    template, events = next(iter(results.values())).events, []
    for name, result in results.items():
        renamed = dict(zip(result._book.labels, labels[name], strict=True))
        events.append(result.events.assign(instrument=result.events["instrument"].replace(renamed).fillna(name)))
    fates = [
        (results[name].nav.index[-1], "failure", name, reason)
        if name in results
        else (dates[0], "left out", name, reason)
        for name, reason in failures.items()
    ]
    table = pd.DataFrame(fates, columns=["date", "kind", "instrument", "detail"])
    events.insert(0, table.reindex(columns=template.columns).astype(template.dtypes))
    return pd.concat(events).sort_values("date", kind="stable", ignore_index=True)


def _fund_findings(fund: RunTables, results: dict[str, RunTables], failures: dict[str, str]) -> Iterator[Finding]:
    dates = fund.nav.index
    for name in failures:
        if name in results:
            text = (
                "The accounts of {names} stopped on an error, which the events give. Each counts up to then, and "
                "stands at its last marks afterwards."
            )
            yield Finding("failed accounts", text, (name,), float(results[name]._book.by_bar(Tile.pnl).sum()))
        else:
            text = "The accounts of {names} could not start, and are left out with their capital. The events say why."
            yield Finding("failed accounts", text, (name,))
    idle = pd.Timedelta(days=QUOTE_MAX_AGE)
    for name, result in results.items():
        if result.nav.index[0] - dates[0] > idle or (dates[-1] - result.nav.index[-1] > idle and name not in failures):
            text = "The accounts of {names} open late or end early. Meanwhile their money earns no interest."
            yield Finding("idle accounts", text, (name,))
    for result, tile in zip(results.values(), fund._book.tiles, strict=True):
        is_absent = np.broadcast_to(~dates.isin(result.nav.index)[:, None], tile.shape)
        if is_absent.any():
            labels = fund._book.labels[tile.columns].tolist()
            yield from stale_findings(day_numbers(dates), is_absent, tile.get("units"), tile.gross_pnl(), labels)
    if (fund.nav.iloc[: bars_to_ruin(fund.nav) - 1] <= 0).any():
        text = (
            "The fund's NAV fell to zero or below, and recovered only because its other accounts went on trading. "
            "Returns are not defined meanwhile, so nor are volatility and the Sharpe ratio."
        )
        yield Finding("insolvent fund", text, (), float(fund.nav.iloc[-1] - fund.nav[fund.nav <= 0].iloc[0]))
