"""Estimating: everything that the strategy takes from history before it trades."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtester import MarketEvent
from backtester.toolkit import abridge, require_number
from data_feeds import DataError, MarketData
from strategies.equity_credit import quotes, records, views
from strategies.equity_credit.calibration import PARAMETERS, calibrate, check_objective
from strategies.equity_credit.covariance import CovarianceRule
from strategies.equity_credit.firms import FirmHistory
from strategies.equity_credit.pricer import BLOCKS, Intensities
from strategies.equity_credit.state import Estimates, InvestorState
from strategies.equity_credit.supplied import MarketParameters, parameters_today

FEWEST_RETURNS = 60


@dataclass(frozen=True, eq=False)
class Estimator:
    """Its fields are `LogUtility`'s arguments."""

    estimation_days: int
    calibration_days: int
    recalibrate_days: int | None
    market_parameters: MarketParameters
    calibrate_to: Literal["prices", "spreads"]
    min_alpha: float | None
    paths: int
    tolerance: float
    max_steps: int
    seed: int

    def __post_init__(self) -> None:
        require_number("paths", self.paths, 4 * BLOCKS, whole=True)
        require_number("seed", self.seed, 0, whole=True)
        check_objective(self.calibrate_to, self.min_alpha)

    @property
    def window(self) -> slice:
        """The estimation days' place in a history that ends today."""
        return slice(-self.estimation_days - self.calibration_days - 2, -self.calibration_days - 1)

    def is_due(self, event: MarketEvent, state: InvestorState) -> bool:
        if not state.estimates:
            return True
        return (
            self.recalibrate_days is not None and (event.date - state.estimates[-1].date).days >= self.recalibrate_days
        )

    def estimate(
        self, event: MarketEvent, state: InvestorState, market: MarketData, history: FirmHistory, rule: CovarianceRule
    ) -> Estimates:
        basis = history.shares_per_original.iloc[-1]
        prices, levels = history.prices.iloc[self.window.stop : -1] / basis, history.total_return.iloc[self.window]
        given = parameters_today(self.market_parameters, event, state, basis)
        is_given = given["alpha"].notna().to_numpy()
        quoted = (prices > 0).to_numpy()
        # Curves are needed only if there is something to calibrate.
        if not is_given.all():
            spreads, rates = quotes.quoted_spreads(market, [state.contracts[name] for name in prices], prices.index)
            quoted = np.where(is_given, quoted, quotes.has_enough_quotes(spreads, prices))
        drifts, volatilities = views.drift_and_volatility(levels)
        has_returns = (levels.count() > FEWEST_RETURNS) & (volatilities > 0) & rule.covers(history)
        usable = (quoted.mean(axis=0) >= 0.5) & has_returns.to_numpy()
        usable &= ~prices.columns.isin(event.credit_events["name"])
        for name in prices.columns[~usable]:
            event.note("Left out: it has defaulted, or has too few prices or CDS quotes to be calibrated.", name)
        names, days = prices.columns[usable], quoted[:, usable].all(axis=1)
        if not len(names) or not days.any():
            raise DataError(
                f"Too little history: no day has prices and three of {abridge(quotes.TENORS)} for the names."
            )

        covariance, given = rule.of(event, history, names, self.window), given.loc[names]
        if is_given[usable].all():
            intensities, calibration = Intensities(*given[list(PARAMETERS)].to_numpy().T), None
        else:
            calibration = calibrate(
                quotes.quote_days(prices.loc[days, names], spreads[days][:, usable], rates[days], covariance),
                state.losses(event, names),
                tolerance=self.tolerance,
                max_steps=self.max_steps,
                paths=self.paths // 2,
                seed=self.seed,
                calibrate_to=self.calibrate_to,
                min_alpha=self.min_alpha,
                fixed=given.to_numpy(),
            )
            intensities = calibration.intensities
            records.record_fit(event, calibration, names, prices.index[days])
        records.record_parameters(event, intensities, calibration, given["alpha"].notna())
        assets = (history.equity() + history.default_point()).iloc[self.window]
        asset_terms = views.drift_and_volatility(assets.loc[:, assets.count() > FEWEST_RETURNS].reindex(columns=names))
        return Estimates(names, intensities, drifts, covariance, *asset_terms, basis, event.date)
