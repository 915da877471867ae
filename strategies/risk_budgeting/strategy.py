"""The indices DEBT, GDP, DEBT-RB and GDP-RB."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from backtester import MarketEvent, Result, RunState, Section, Strategy, Weights, parameter
from backtester.toolkit import Bools, DateLike, Floats, require_number, suggest, to_date, typed
from data_feeds import ConfigError, DataError
from strategies.risk_budgeting.report import index_sections
from strategies.risk_budgeting.risk import credit_covariance, decompose_risk, gini
from strategies.risk_budgeting.solver import capped_weights, risk_budget_weights
from strategies.risk_budgeting.spread_model import estimate_spread_risk, fit_spread_model


@dataclass
class _Run(RunState):
    names: pd.Index
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each country is not in the index in full."""
    correlations: dict[pd.Timestamp, pd.DataFrame] = field(default_factory=dict)


@typed
class SovereignIndex(Strategy):
    """Bonds whose weights, or whose shares of credit risk, follow a fundamental such as GDP or debt.

    It needs one bond for each country, and the fields `spread` and `fundamental`.

    Example:
        ```python
        from accounting import ParBond
        from backtester import Backtest
        from data_feeds import simulate_market
        from strategies.risk_budgeting import SovereignIndex

        market = simulate_market("sovereigns", names=3, days=130)
        bonds = [ParBond(name, "10Y") for name in market.names]
        result = Backtest(market, bonds, SovereignIndex("gdp"), capital=1e8).run()
        print(result.records["contributions"])  # each country's share of the risk
        ```
    """

    fundamental: str = parameter("gdp", 'The field that sizes each country, such as "gdp" or "debt".')
    risk_budgeting: bool = parameter(True, "Match shares of risk to the fundamental, rather than weights.")
    _: KW_ONLY
    window: int = parameter(260, "Days of spreads for volatilities and correlations.", low=10)
    min_changes: int = parameter(
        60, "The fewest changes of spread in the window for a country to have a risk estimate.", low=10
    )
    beta: float | Literal["estimate"] = parameter(
        1.0,
        'The elasticity of spread volatility, or "estimate" to fit it for each country on all history so far.',
        low=0,
        high=2,
    )
    duration: float | None = parameter(
        None, "One duration for all. By default, each instrument's own.", low=0, high=100
    )
    drop: Mapping[str, DateLike] | None = parameter(
        None, 'Countries to leave out from a date on, as in the starred indices: {"Greece": "2010-07-01"}.'
    )
    min_weight: float | None = parameter(None, "A floor on each country that is held.", low=0, high=1)
    max_weight: float | None = parameter(None, "A cap on each country.", low=0, high=1)
    groups: Mapping[str, Sequence[str]] | None = parameter(
        None, "Named lists of countries whose share of the risk is recorded."
    )
    schedule: str = parameter("monthly", "When to rebalance.")

    def on_parameters(self) -> None:
        require_number("min_changes", self.min_changes, 10, self.window, whole=True)
        self.drop = {name: to_date(date, f"drop.{name}") for name, date in (self.drop or {}).items()}
        self.groups, self.warmup = dict(self.groups or {}), self.min_changes + 1
        self.title = self.fundamental.upper() + ("*" if self.drop else "") + ("-RB" if self.risk_budgeting else "")

    def on_start(self, event: MarketEvent) -> None:
        self._run_state = _Run(pd.Index([instrument.name for instrument in event.instruments]))
        if (names := self._run_state.names).has_duplicates:
            raise ConfigError(f"{names[names.duplicated()][0]} has several instruments. Give it one bond.")
        for name in [*(self.drop or ()), *(member for group in (self.groups or {}).values() for member in group)]:
            if name not in names:
                raise ConfigError(f"'{name}', in drop or groups, is not an instrument. {suggest(name, names)}")

    def on_market(self, event: MarketEvent) -> Weights | None:
        names = self._run_state.names
        sizes = event.latest(self.fundamental).reindex(names)
        if (sizes.to_numpy() < 0).any():
            raise DataError(f"The {self.fundamental} of {sizes.idxmin()} is below zero, so it cannot be a budget.")
        spreads = _five_year(event.latest("spread")).reindex(names)
        dropped = [name for name, date in (self.drop or {}).items() if to_date(date) <= event.date]
        # The last reason that applies is the one reported.
        reasons = dict.fromkeys(
            names[np.isnan(sizes.to_numpy())].tolist(), f"Left out: no {self.fundamental} has been published lately."
        )
        reasons |= dict.fromkeys(names[~event.live].tolist(), "Left out: its bond is not quoted, or has defaulted.")
        reasons |= dict.fromkeys(dropped, "Left out: dropped from the index.")
        is_member = np.array([name not in reasons for name in names.tolist()], bool)
        covariance = self._covariance(event, spreads[is_member & (spreads.to_numpy() > 0)])
        is_measured = _among(names, covariance.index)
        unmeasured = "Left out" if self.risk_budgeting else "Held, but not in the risk measure"
        reasons |= dict.fromkeys(
            names[is_member & ~is_measured].tolist(), f"{unmeasured}: too few recent spread quotes, or none moved."
        )
        self._note_changes(event, reasons)

        is_held = is_measured if self.risk_budgeting else is_member
        budgets = sizes.to_numpy()[is_held]
        if not budgets.sum() > 0:
            event.note("No country has the data that the index needs, so the book is left as it is.")
            return None
        bounds, weights = (self.min_weight, self.max_weight), np.zeros(len(names))
        weights[is_held] = (
            risk_budget_weights(covariance.to_numpy(), budgets, *bounds)
            if self.risk_budgeting
            else capped_weights(budgets, *bounds)
        )
        self._record(event, weights, is_measured, covariance.to_numpy(), spreads.to_numpy())
        # What cannot be sold, such as a bond awaiting its auction, still takes up part of the NAV.
        stuck = np.where(event.live, 0.0, event.weights_array)
        return Weights(weights * (1 - stuck.sum()) + stuck)

    def report(self, result: Result) -> list[Section]:
        state = getattr(self, "_run_state", None)
        return index_sections(result.records, state.correlations if isinstance(state, _Run) else {})

    def _covariance(self, event: MarketEvent, spreads: pd.Series) -> pd.DataFrame:
        """In the order of `spreads`, for those with enough quotes."""
        quoted = event.market.field("spread")
        columns = _five_year(pd.Series(np.arange(len(quoted.columns)), quoted.columns))
        values = quoted.values[:, columns.to_numpy()[columns.index.get_indexer(spreads.index)]]
        if not values.size:
            return pd.DataFrame()
        history = pd.DataFrame(values, quoted.dates, spreads.index, copy=False)
        is_fitted = self.beta == "estimate"
        betas = np.array([_fitted_beta(event, history[name]) if is_fitted else float(self.beta) for name in history])
        risk = estimate_spread_risk(history.iloc[-self.window - 1 :], betas, self.min_changes)
        for note in risk.notes:
            event.note(note)
        names = risk.volatility.index
        if len(names) > 1:
            # The report shows the first matrix and the last.
            first = dict(list(self._run_state.correlations.items())[:1])
            self._run_state.correlations = first | {event.date: risk.correlation}
            upper = np.triu_indices(len(names), 1)
            event.record(spread_volatility=risk.volatility, mean_correlation=risk.correlation.to_numpy()[upper].mean())
        durations, kept = self._durations(event)[_among(self._run_state.names, names)], _among(spreads.index, names)
        matrix = credit_covariance(
            durations, spreads.to_numpy()[kept], risk.volatility.to_numpy(), risk.correlation.to_numpy(), betas[kept]
        )
        return pd.DataFrame(matrix, names, names)

    def _durations(self, event: MarketEvent) -> Floats:
        names = self._run_state.names
        durations = np.zeros(len(names)) + (self.duration or event.per_unit("duration"))
        missing = event.live & (durations <= 0)
        if missing.any():
            raise ConfigError(f"{names[missing][0]} has no duration. Set one on the instrument, or on the strategy.")
        return np.asarray(durations)

    def _record(
        self, event: MarketEvent, weights: Floats, is_measured: Bools, covariance: Floats, spreads: Floats
    ) -> None:
        names = self._run_state.names.tolist()
        event.record(weights=dict(zip(names, weights, strict=True)))
        event.record(weight_concentration=gini(weights), duration=float(weights @ self._durations(event)))
        if all(instrument.quote_field == "yields" for instrument in event.instruments):
            event.record(yield_to_maturity=float(weights @ event.per_unit("yield")))
        measured, shares = weights[is_measured], np.zeros(len(names))
        if measured.sum() > 0:
            parts = decompose_risk(measured, covariance)
            shares[is_measured] = parts.shares
            by_name = dict(zip(names, shares, strict=True))
            event.record(risk=parts.risk, contributions=by_name, risk_concentration=gini(shares))
            event.record(average_spread=measured @ spreads[is_measured] / measured.sum(), coverage=measured.sum())
            if self.groups:
                event.record(group_risk={key: sum(by_name[name] for name in own) for key, own in self.groups.items()})

    def _note_changes(self, event: MarketEvent, reasons: dict[str, str]) -> None:
        for name in self._run_state.names.tolist():
            if reasons.get(name) != self._run_state.reasons.get(name):
                event.note(reasons.get(name, "Joins the index in full."), name)
        self._run_state.reasons = reasons


def _fitted_beta(event: MarketEvent, history: pd.Series) -> float:
    try:
        return fit_spread_model(history.where(history > 0)).beta
    except DataError as error:
        event.note(f"Beta is taken as 1. {error}", history.name)
        return 1.0


def _among(names: pd.Index, chosen: pd.Index) -> Bools:
    """`names.isin(chosen)`, in a tenth of the time."""
    wanted = set(chosen.tolist())
    return np.array([name in wanted for name in names.tolist()], bool)


def _five_year(by_column: pd.Series) -> pd.Series:
    if by_column.index.nlevels == 1:
        return by_column
    return by_column[by_column.index.get_level_values(1) == "5Y"].droplevel(1)
