"""Viewing: what the investor believes at one decision, against what the market prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtester import MarketEvent
from backtester.toolkit import Floats, abridge
from data_feeds import ConfigError, DataError, MarketData
from strategies.equity_credit.covariance import CovarianceRule
from strategies.equity_credit.firms import FirmHistory
from strategies.equity_credit.pricer import Economy, Intensities
from strategies.equity_credit.state import Estimates, InvestorState
from strategies.equity_credit.views import DuffieCoefficients, distance_to_default

ByName = Mapping[str, float] | Callable[[MarketEvent], Any] | None


@dataclass(frozen=True, eq=False)
class View:
    """Arrays are in the order of `names`, which are those that can be held."""

    names: pd.Index
    economy: Economy
    intensities: Intensities
    drifts: Floats
    subjective: Floats
    """h."""
    market: Floats
    """lambda."""


@dataclass(frozen=True, eq=False)
class Viewer:
    """Its fields are `LogUtility`'s arguments."""

    coefficients: DuffieCoefficients
    intensity: ByName
    drifts: ByName
    drift_shrinkage: float
    equity_premium: float
    min_intensity_ratio: float
    asset_drift: Literal["estimated", "rate"]

    def view(
        self, event: MarketEvent, state: InvestorState, market: MarketData, history: FirmHistory, rule: CovarianceRule
    ) -> View | None:
        """None if no name can be held."""
        known = state.estimates[-1]
        prices = _of(history.prices.iloc[-1], known.names) / _of(known.share_basis, known.names)
        alive = event.live[_of(state.stock_at, known.names)] & event.live[_of(state.cds_at, known.names)] & (prices > 0)
        covered = _of(rule.covers(history), known.names)
        state.note_spells(event, "Not held: too few returns for a trailing covariance.", known.names[alive & ~covered])
        names, intensities = known.names[alive & covered], known.intensities.of(alive & covered)
        if not len(names):
            return None

        covariance = rule.of(event, history, names) if rule.moves else known.covariance.loc[names, names]
        rate = float(-np.log(event.discount_curve.discount(5.0)) / 5)
        economy = Economy(prices[alive & covered], covariance.to_numpy(), rate, known.defaults(event))
        priced = intensities.at(economy.stocks, economy.defaults)
        if self.intensity is None:
            own = self._intensities(event, market, history, known, names, rate)
        else:
            own = _own("intensity", self.intensity, event, names)
        state.note_spells(
            event,
            "No recent balance sheet or trailing return, so the market's default intensity is taken as true.",
            names[np.isnan(own)],
        )
        if self.min_intensity_ratio:
            own = np.maximum(own, self.min_intensity_ratio * priced)
        drifts = _of(known.drifts, names) if self.drifts is None else _own("drifts", self.drifts, event, names)
        drifts = (1 - self.drift_shrinkage) * drifts + self.drift_shrinkage * (rate + self.equity_premium)
        return View(names, economy, intensities, drifts, np.where(np.isnan(own), priced, own), priced)

    def _intensities(
        self,
        event: MarketEvent,
        market: MarketData,
        history: FirmHistory,
        known: Estimates,
        names: pd.Index,
        rate: float,
    ) -> Floats:
        """NaN where there is no view."""
        year_ago = event.date - pd.DateOffset(years=1)
        index = market["index"].iloc[:, 0].dropna()
        if np.isnan(event.latest_array("index")[0]) or index.index[0] > year_ago:
            raise DataError("Field 'index' must reach from a year before each decision to the decision itself.")
        returns, before = history.total_return.to_numpy(), history.total_return.index.searchsorted(year_ago, "right")
        stock_returns = pd.Series(returns[-1] / (returns[before - 1] if before else np.nan) - 1, history.prices.columns)
        asset_drifts = pd.Series(rate, names) if self.asset_drift == "rate" else known.asset_drifts
        assets = history.equity().iloc[-1], history.default_point().iloc[-1], asset_drifts, known.asset_volatilities
        distances = distance_to_default(*(_of(series, names) for series in assets))
        event.record(distance_to_default=pd.Series(distances, names))
        bill_rate = float(1 / event.discount_curve.discount(0.25) - 1) * 4
        return self.coefficients.intensity(
            distances, _of(stock_returns, names), bill_rate, index.iloc[-1] / index.asof(year_ago) - 1
        )


def _of(series: pd.Series, names: pd.Index) -> Any:
    """`series[names]` as an array, in a tenth of the time. The series has every name."""
    return series.to_numpy()[series.index.get_indexer(names)]


def _own(what: str, source: ByName, event: MarketEvent, names: pd.Index) -> Floats:
    values = pd.Series(source(event) if callable(source) else source, dtype=float).reindex(names)
    if values.isna().any():
        raise ConfigError(f"{what} gives no number for {abridge(names[values.isna()])}.")
    return np.asarray(values)
