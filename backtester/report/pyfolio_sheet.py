"""The adapter to pyfolio, which assumes UTC dates, 252 bars a year, and positions that add up to the NAV."""

import base64
import io
import warnings
from html import escape
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

from backtester.errors import OutputError
from backtester.output import write_text
from backtester.report.page import render
from backtester.report.summary import warnings_of
from backtester.result import Result

_FEWEST_BARS = 20
_SPREAD_OUT = (
    "The bars are not daily, so each return stands on its own date among business days of zero return. Annual figures "
    "are close to the run's own; daily ones (value at risk, skew, kurtosis, tail ratio) do not apply."
)


def pyfolio_inputs(result: Result) -> dict[str, Any]:
    alive = result.nav.index[: int((result.nav > 0).sum()) + 1]
    # pyfolio reserves the column "cash".
    symbols = {label: "cash (instrument)" if label == "cash" else label for label in result.notionals}
    positions = result.notionals.loc[alive].rename(columns=symbols)
    positions["cash"] = result.nav.loc[alive] - positions.sum(axis=1)

    notes = warnings_of(result)
    dates = alive
    if result.info.periods_per_year < 252:
        dates = alive.union(pd.bdate_range(alive[0], alive[-1]))
        notes.append(_SPREAD_OUT)

    def on_calendar(returns: pd.Series) -> pd.Series:
        return returns.reindex(dates, fill_value=0.0).clip(lower=-1).tz_localize("UTC")

    trades = result.trades[result.trades["notional"] != 0]
    transactions = pd.DataFrame(
        {
            "symbol": trades["instrument"].astype(str).map(symbols).to_numpy(),
            "amount": trades["units"].to_numpy(),
            "price": (trades["notional"] / trades["units"]).to_numpy(),
        },
        index=pd.DatetimeIndex(trades["date"]).tz_localize("UTC"),
    )
    return {
        "returns": on_calendar(result.returns),
        "positions": positions.reindex(dates, method="ffill").tz_localize("UTC") if len(transactions) else None,
        "transactions": transactions if len(transactions) else None,
        "benchmark_rets": None if result.benchmark is None else on_calendar(result.benchmark),
        "estimate_intraday": False,
        "header_rows": {f"Note {number}": escape(note) for number, note in enumerate(notes, 1)},
    }


def write_pyfolio_sheet(result: Result, path: Path) -> Path:
    inputs = pyfolio_inputs(result)
    if len(inputs["returns"]) < _FEWEST_BARS or not inputs["returns"].any():
        raise OutputError(f"pyfolio needs at least {_FEWEST_BARS} bars, with returns that are not all zero.")
    tables: list[str] = []
    images = []
    with warnings.catch_warnings():
        # pyfolio warns on import and on most plots, about nothing that the user can change.
        warnings.simplefilter("ignore")
        import matplotlib.pyplot as plt
        import pyfolio

        earlier = set(plt.get_fignums())
        try:
            with (
                plt.ioff(),
                plt.rc_context({"text.parse_math": False}),
                patch.object(pyfolio.utils, "display", lambda html: tables.append(html.data)),
            ):
                pyfolio.create_full_tear_sheet(**inputs | {"header_rows": None})
                for number in sorted(set(plt.get_fignums()) - earlier):
                    buffer = io.BytesIO()
                    plt.figure(number).savefig(buffer, format="png", dpi=80, bbox_inches="tight")
                    images.append(base64.b64encode(buffer.getvalue()).decode())
        finally:
            for number in set(plt.get_fignums()) - earlier:
                plt.close(number)
    notes = warnings_of(result) + [_SPREAD_OUT] * (result.info.periods_per_year < 252)
    return write_text(
        path, render("pyfolio.html", title=result.info.title, warnings=notes, tables=tables, images=images)
    )
