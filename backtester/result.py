"""What a backtest produced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from accounting import metrics
from backtester.sections import Section
from data_feeds import DataError, Field


@dataclass(frozen=True)
class RunInfo:
    """How a result came about. Every field is JSON."""

    title: str
    capital: float
    periods_per_year: int
    simulated: bool
    in_sample: bool
    stopped_by: str | None
    """The error that cut the run short, if one did."""
    names: list[str]
    """The name behind each instrument column."""
    assumptions: dict[str, str]
    configuration: dict[str, Any]
    inputs: dict[str, str]
    """A SHA-256 of each input."""
    versions: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Tables have one row a bar, as things stood after that bar's fills, unless they say otherwise."""

    info: RunInfo
    daily: pd.DataFrame
    """NAV, cash, margin, each component of the P&L, deposits, exposure traded, CS01, jump to default."""
    units: pd.DataFrame
    notionals: pd.DataFrame
    attribution: dict[str, pd.DataFrame]
    """P&L by instrument, for each component that occurs. Costs are positive."""
    risk: dict[str, pd.DataFrame]
    """`cs01` and `jump_to_default` by instrument, where instruments report them."""
    trades: pd.DataFrame
    events: pd.DataFrame
    """A row for each rejection, roll, credit event, auction, margin call, note, and for ruin."""
    targets: pd.DataFrame
    """A row for each decision, as the strategy gave it."""
    records: dict[str, pd.DataFrame]
    """What the strategy passed to `event.record`."""
    accounts: dict[str, pd.DataFrame] = field(default_factory=dict)
    """For a fund: `nav`, `margin`, `interest` and `deposits` by account. Its records have (account, key) columns."""
    sections: Sequence[Section] = ()
    benchmark: pd.Series | None = None
    """The benchmark's returns on the same bars."""
    _audit: Callable[[Result], Section] | Section | None = None

    @cached_property
    def audit(self) -> Section | None:
        """What looks wrong in the run's quotes, and the P&L that rests on them. It is worked out on first use."""
        return self._audit(self) if callable(self._audit) else self._audit

    @property
    def nav(self) -> pd.Series:
        return self.daily["nav"]

    @cached_property
    def returns(self) -> pd.Series:
        """Time-weighted: deposits are not profit. The first bar's is against the capital; after ruin they are zero."""
        nav = self.nav.to_numpy()
        before = np.concatenate([[self.info.capital], nav[:-1]])
        gain = nav - self.daily["deposits"].to_numpy() - before
        return pd.Series(
            np.divide(gain, before, out=np.zeros(len(nav)), where=before > 0), self.nav.index, name="return"
        )

    @property
    def weights(self) -> pd.DataFrame:
        return self.notionals.div(self.nav.where(self.nav > 0, np.inf), axis=0) + 0.0

    @property
    def pnl(self) -> pd.DataFrame:
        """P&L by instrument, after costs. With interest and deposits it adds up to the change in NAV."""
        total = -self.attribution["costs"]
        for key, amounts in self.attribution.items():
            if key != "costs":
                total += amounts
        return total

    @property
    def rejections(self) -> pd.DataFrame:
        return self.events[self.events["kind"] == "rejection"].reset_index(drop=True)

    @property
    def ruined(self) -> bool:
        return bool(self.nav.iloc[-1] <= 0)

    @cached_property
    def statistics(self) -> dict[str, float | None]:
        """Decimals, and None where undefined. A ruined run is measured up to its ruin."""
        bars = int((self.nav > 0).sum()) + 1
        daily, returns, per_year = self.daily.iloc[:bars], self.returns.iloc[:bars], self.info.periods_per_year
        years = (daily.index[-1] - daily.index[0]).days / metrics.DAYS_PER_YEAR
        before_costs = daily["nav"] + daily["costs"]
        turnover = float((daily["traded"] / before_costs.where(daily["nav"] > 0, np.inf)).sum())
        figures = {
            "capital": self.info.capital,
            "final_nav": float(self.nav.iloc[-1]),
            **metrics.performance(returns, daily["cash_return"], per_year),
            "turnover": turnover / years if years else None,
            "costs": float(daily["costs"].sum()),
            "deposits": float(daily["deposits"].sum()),
        }
        if self.benchmark is not None:
            figures |= metrics.relative_performance(returns, self.benchmark.iloc[:bars], per_year)
        return figures

    def with_benchmark(self, benchmark: Result | pd.Series, name: str | None = None) -> Result:
        """The same result, measured against another run or a Series of index levels."""
        if isinstance(benchmark, Result):
            levels, name = metrics.growth(benchmark.returns), name or benchmark.info.title
            base = 1.0 if levels.index[0] == self.nav.index[0] else None
        else:
            levels, base = Field(benchmark).table.iloc[:, 0].dropna(), None
            name = name or str(getattr(benchmark, "name", None) or "Benchmark")
            if (levels <= 0).any():
                raise DataError(f"The benchmark '{name}' must hold index levels above zero, not returns.")
        aligned = levels.reindex(self.nav.index, method="ffill", tolerance=pd.Timedelta(days=14))
        if aligned.isna().any():
            raise DataError(f"The benchmark '{name}' has no level near {aligned.index[aligned.isna()][0].date()}.")
        before = aligned.shift(fill_value=base or aligned.iloc[0])
        return replace(self, benchmark=(aligned / before.where(before > 0) - 1).fillna(0.0).rename(name))

    def tearsheet(self, path: str | Path) -> Path:
        """Write one self-contained HTML file."""
        from backtester.report.tearsheet import tearsheet_page

        return tearsheet_page(self).write(path)

    def save(self, folder: str | Path) -> Path:
        """Write a run folder, tearsheet included. An existing folder is replaced only if it is a run folder."""
        from backtester.run_folder import save_run

        return save_run(self, Path(folder))

    @staticmethod
    def load(folder: str | Path) -> Result:
        """Read a run folder back, whole."""
        from backtester.run_folder import load_run

        return load_run(Path(folder))

    def to_pyfolio(self) -> dict[str, Any]:
        """Keyword arguments for pyfolio: `pyfolio.create_full_tear_sheet(**result.to_pyfolio())`."""
        from backtester.report.pyfolio_sheet import pyfolio_inputs

        return pyfolio_inputs(self)

    def pyfolio_tearsheet(self, path: str | Path) -> Path:
        """Write pyfolio's full tear sheet as one HTML file."""
        from backtester.report.pyfolio_sheet import write_pyfolio_sheet

        return write_pyfolio_sheet(self, Path(path))

    def __repr__(self) -> str:
        from backtester.report.summary import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from backtester.report.summary import summary_html

        return summary_html(self)
