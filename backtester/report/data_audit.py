"""The audit of the quotes behind a run, and how much of its P&L rests on suspect ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from accounting import Instrument
from accounting.universe import label_instruments
from backtester.result import Result
from backtester.sections import Chart, Format, Section, Table
from data_feeds import MarketData, audit
from data_feeds.arrays import day_numbers

_MOST_FINDINGS = 100


def audit_section(market: MarketData, instruments: Sequence[Instrument], result: Result) -> Section:
    dates = result.nav.index
    by_label = dict(zip(label_instruments(instruments), instruments, strict=True))
    held = [by_label[label] for label in result.units.columns]
    suspect, findings = np.zeros(result.units.shape, bool), []
    for key in dict.fromkeys(instrument.quote_field for instrument in held):
        field = market.field(key)
        sample = field.columns[:1].tolist()
        own = {at: item.column_in(sample) for at, item in enumerate(held) if item.quote_field == key}
        quotes = field.table.loc[: dates[-1], field.columns.isin(list(own.values()))]
        # A defaulted name's quotes are not used.
        for name, date in market.credit_events[["name", "event_date"]].itertuples(index=False):
            after = (quotes.index >= date)[:, None] & (quotes.columns.get_level_values(0) == name)
            quotes = quotes.mask(after) if after.any() else quotes
        is_spread = "spread" in key.lower()
        found = audit(quotes, positive=is_spread, defaulted=market.credit_events["name"])
        findings.append(found.findings[~(found.findings["last"] < dates[0])].assign(field=key))
        # A mark is suspect for as long as its quote is the latest, and so is the move away from it.
        flags = found.flagged.astype(float).where(quotes.notna()).ffill().to_numpy() == 1
        rows = np.searchsorted(day_numbers(quotes.index) + field.lag, day_numbers(dates), side="right")
        flags = np.vstack([np.zeros(flags.shape[1], bool), flags])[rows]
        flags[1:] |= flags[:-1].copy()
        places = {column: place for place, column in enumerate(quotes.columns)}
        for at, column in own.items():
            if column in places:
                suspect[:, at] = flags[:, places[column]]

    table = pd.concat(findings).sort_values(["quotes", "size"], ascending=False, kind="stable", ignore_index=True)
    if table.empty:
        return Section("Data audit", text="Nothing was flagged in the quotes that price the instruments.")
    pnl = (result.pnl + result.attribution["costs"]).to_numpy()
    gross = np.abs(pnl).sum()
    figures = {
        "P&L before costs": pnl.sum(),
        "Of which on flagged quotes": pnl[suspect].sum(),
        "Share of all gains and losses on flagged quotes": np.abs(pnl[suspect]).sum() / gross if gross else np.nan,
    }
    formats: dict[str, Format] = {label: "percent" if "Share" in label else "money" for label in figures}
    counts = table.groupby("issue").agg(
        findings=("column", "size"), columns=("column", "nunique"), quotes=("quotes", "sum")
    )
    title = "Findings" + f": the {_MOST_FINDINGS} largest of {len(table):,}" * (len(table) > _MOST_FINDINGS)
    items: list[Chart | Table] = [
        Table("P&L on flagged quotes", pd.Series(figures, name="Amount"), format=formats),
        Table("By kind", counts),
        Table(title, table.head(_MOST_FINDINGS).drop(columns="size"), wide=True),
    ]
    return Section("Data audit", items, "Flagged quotes were used as they stand. Values are in decimals.")
