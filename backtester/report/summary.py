"""A result in brief, for a terminal or a notebook."""

from html import escape

import pandas as pd

from backtester.report.formats import format_value
from backtester.result import Result
from backtester.sections import Format, Table

STATISTICS: dict[str, tuple[str, Format]] = {
    "capital": ("Capital", "money"),
    "final_nav": ("Final NAV", "money"),
    "total_return": ("Total return", "percent"),
    "annual_return": ("Annual return", "percent"),
    "annual_volatility": ("Annual volatility", "percent"),
    "sharpe": ("Sharpe ratio", "number"),
    "downside_sharpe": ("Downside Sharpe (Ziemba)", "number"),
    "sortino": ("Sortino ratio", "number"),
    "max_drawdown": ("Maximum drawdown", "percent"),
    "calmar": ("Calmar ratio", "number"),
    "var_95": ("VaR 95%, one bar", "percent"),
    "cvar_95": ("CVaR 95%, one bar", "percent"),
    "turnover": ("Turnover, NAVs a year", "number"),
    "costs": ("Costs paid", "money"),
    "deposits": ("Deposits", "money"),
    "tracking_error": ("Tracking error", "percent"),
    "information_ratio": ("Information ratio", "number"),
    "beta": ("Beta", "number"),
    "correlation": ("Correlation", "number"),
}
SIMULATED = "Simulated data: these figures say nothing about any real market."
IN_SAMPLE = "In sample: the strategy was fitted on the whole history, its future included."


def statistics_table(title: str, columns: dict[str, dict[str, float | None]]) -> Table:
    """Statistics down, runs across."""
    frame = pd.DataFrame(columns, dtype=float)
    frame = frame.loc[[key for key in STATISTICS if key in frame.index]]
    labels = {key: label for key, (label, _) in STATISTICS.items()}
    return Table(title, frame.rename(index=labels), format=dict(STATISTICS.values()))


def figures_table(title: str, table: pd.DataFrame, file: str | None = None) -> Table:
    """Runs down, statistics across."""
    labels = {key: label.partition(",")[0] for key, (label, _) in STATISTICS.items()}
    formats = {labels[key]: style for key, (_, style) in STATISTICS.items()}
    return Table(title, table.rename(columns=labels), format=formats, file=file, wide=True)


def warnings_of(result: Result) -> list[str]:
    """What a reader must know before trusting the figures."""
    warnings = [text for text, on in ((SIMULATED, result.info.simulated), (IN_SAMPLE, result.info.in_sample)) if on]
    if result.info.stopped_by:
        warnings.append(f"Incomplete: the run was stopped by an error. {result.info.stopped_by}")
    fates = result.events["kind"].value_counts()
    if result.accounts and (fates.get("left out") or fates.get("ruin")):
        warnings.append(
            f"Accounts left out: {fates.get('left out', 0)}. Ruined: {fates.get('ruin', 0)}. See the events."
        )
    if result.ruined:
        date = result.nav.index[result.nav <= 0][0].date()
        warnings.append(
            f"Ruined on {date}: the book was closed, and the statistics run to that date. "
            "A Sharpe ratio averages returns, so it can be positive all the same."
        )
    return warnings


def span_of(result: Result) -> str:
    dates = result.nav.index
    return f"{dates[0].date()} to {dates[-1].date()}, {len(dates):,} bars, {result.info.periods_per_year} a year"


def summary_text(result: Result) -> str:
    lines = [f"  {label:<26}{value:>16}" for label, value in _rows(result)]
    return "\n".join([result.info.title, span_of(result), *warnings_of(result), "", *lines])


def summary_html(result: Result) -> str:
    notes = "".join(f"<br><strong>{escape(warning)}</strong>" for warning in warnings_of(result))
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(label)}</th><td style="text-align:right">{escape(value)}</td></tr>'
        for label, value in _rows(result)
    )
    return f"<p><strong>{escape(result.info.title)}</strong><br>{span_of(result)}{notes}</p><table>{rows}</table>"


def _rows(result: Result) -> list[tuple[str, str]]:
    rows = [
        (label, format_value(result.statistics[key], style))
        for key, (label, style) in STATISTICS.items()
        if key in result.statistics and (key != "deposits" or result.statistics[key])
    ]
    if result.benchmark is not None:
        rows.insert(len(rows) - 4, ("Against", str(result.benchmark.name)))
    counts = result.events["kind"].value_counts().drop(["auction", "ruin", "left out"], errors="ignore")
    return [
        *rows,
        ("Trades", f"{len(result.trades):,}"),
        *((f"{k.capitalize()}s", f"{n:,}") for k, n in counts.items()),
    ]
