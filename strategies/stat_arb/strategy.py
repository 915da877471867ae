"""The term-structure arbitrage on one firm. A fund of per-name accounts runs it on many."""

import dataclasses
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtester import MarketEvent, Notionals, Result, RunState, Section, SolverError, Strategy, parameter
from backtester.toolkit import (
    Bools,
    Floats,
    Ints,
    cached,
    day_numbers,
    describe_column,
    require_choice,
    require_number,
    to_date,
    typed,
)
from data_feeds import ConfigError, DataError, MarketData
from strategies.stat_arb.cir import CIRModel
from strategies.stat_arb.estimation import EXACT_TENOR, FEWEST_WEEKS, fit_cir
from strategies.stat_arb.fund_report import CRISIS, fund_sections
from strategies.stat_arb.history import Firm, fridays
from strategies.stat_arb.measures import NEVER_TRADED, ZERO_CURVE_YEARS
from strategies.stat_arb.nelson_siegel import NelsonSiegelModel, fit_nelson_siegel
from strategies.stat_arb.pricing import GRID, CurveSample
from strategies.stat_arb.report import arbitrage_sections
from strategies.stat_arb.trade import Caps, Lots, best_position, forecast_changes, hedged_portfolios

_MODELS: dict[str, tuple[Any, Any]] = {
    "cir": (CIRModel, fit_cir),
    "nelson-siegel": (NelsonSiegelModel, fit_nelson_siegel),
}


@dataclass
class _Run(RunState):
    """One firm's account, and from `model` on, the fit in use."""

    firm: Firm
    first_event: MarketEvent
    day: int
    lots: list[Lots]
    why_flat: Counter[str] = dataclasses.field(default_factory=Counter)
    wanted_a_position: bool = False
    decided_on: pd.Timestamp | None = None
    curves: deque[tuple[Floats, Floats]] = dataclasses.field(init=False)
    model: Any = None
    used: Bools = dataclasses.field(init=False)
    errors: Floats | None = None
    fitted_on: int = 0
    residuals: deque[Floats] = dataclasses.field(init=False)


@typed
class CurveArbitrage(Strategy):
    """Trades the residuals of a term-structure model, in portfolios that are hedged against its factors.

    It needs a `ConstantMaturityCDS` or a rolling `CDS` for each tenor of one firm. For several firms, give the backtest
    `accounts="per_name"`. Amounts of notional are in the contracts' currency.

    Example:
        ```python
        from accounting import ConstantMaturityCDS
        from backtester import Backtest
        from data_feeds import simulate_market
        from strategies.stat_arb import CurveArbitrage

        market = simulate_market("curves", names=1, days=220)
        contracts = [ConstantMaturityCDS("SIM01", tenor) for tenor in ("1Y", "3Y", "5Y", "10Y")]
        result = Backtest(market, contracts, CurveArbitrage(fit_weeks=30, loss=0.6), capital=1e6).run()
        print(result.records["residual"].tail())  # quoted less fitted upfront, by tenor
        ```
    """

    model: Literal["cir", "nelson-siegel"] = parameter(
        "cir", '"cir" (one factor, three-leg hedges) or "nelson-siegel" (two factors, six-leg hedges).'
    )
    _: KW_ONLY
    holding: Literal["weekly", "monthly"] = parameter(
        "weekly", '"weekly" decides on Fridays, "monthly" on each month\'s first bar.'
    )
    fit_weeks: int = parameter(182, "The weeks of history in each fit.", low=FEWEST_WEEKS)
    refit_weeks: int | None = parameter(
        None, "Fit again this often. By default the model is fitted once, before trading.", low=1
    )
    in_sample: bool = parameter(False, "Fit on the whole run as well, its future included. Every output says so.")
    loss: float | None = parameter(
        None, 'Fix the loss rate. By default "cir" estimates it, and "nelson-siegel" takes 0.6.', low=0.02, high=0.99
    )
    min_coverage: float = parameter(
        0.75, "A tenor is used if it is quoted in this share of the fit's weeks, and in at least 26.", low=0, high=1
    )
    unit: float = parameter(1000000.0, "The notional of each hedged portfolio's own tenor, before caps.", low=0)
    max_net_long: float = parameter(3000000.0, "A cap on net bought notional.", low=0)
    max_net_short: float = parameter(1000000.0, "A cap on net sold notional.", low=0)
    max_gross: float | None = parameter(None, "A cap on gross notional.", low=0)
    max_hedge_ratio: float = parameter(
        25.0, "A portfolio is dropped as near singular if one of its legs exceeds this many units.", low=0
    )
    span: int = parameter(4, "The n of the forecast's exponential average, which spans n + 1 changes.", low=1)
    renewal: float = parameter(
        0.02,
        "Lots are closed and reopened after this share of their tenor; 0 never. Real CDS roll instead.",
        low=0,
        high=1,
    )
    groups: Mapping[str, Mapping[str, str]] | None = parameter(
        None, 'Labels by firm for the report, such as {"sector": {"JPM": "Financials"}}.'
    )
    factors: str | None = parameter(
        None, "A market field of levels. The report regresses the fund's returns on their changes."
    )
    controls: Sequence[str] = parameter((), "The columns of `factors` that are never squared in those regressions.")
    benchmarks: str | None = parameter(
        None, "A market field of total-return levels, against which the report gives the performance fee."
    )
    crisis: Sequence[date | str] = parameter(
        CRISIS, "The first and last day of the period that the report also leaves out."
    )

    def on_parameters(self) -> None:
        require_number("span", self.span, 1, self.fit_weeks // (1 if self.holding == "weekly" else 4) - 2, whole=True)
        for name in ("factors", "benchmarks"):
            if not isinstance(getattr(self, name), str | None):
                raise ConfigError(f"{name} is the name of a field. Put the table in the market, and give its name.")
        if isinstance(self.controls, str) or (self.controls and self.factors is None):
            raise ConfigError("controls must be a list of columns of the field that `factors` names.")
        if len(self.crisis) != 2 or to_date(self.crisis[0], "crisis") > to_date(self.crisis[1], "crisis"):
            raise ConfigError(f"crisis must be a first and a last day, such as {list(CRISIS)}, not {self.crisis!r}.")
        self.groups, self.controls = dict(self.groups or {}), tuple(self.controls)
        self.crisis = tuple(str(to_date(day).date()) for day in self.crisis)
        self.schedule = "friday" if self.holding == "weekly" else "monthly"
        self.warmup = timedelta(weeks=self.fit_weeks)

    def on_start(self, event: MarketEvent) -> None:
        firm = Firm(event.instruments)
        self._run_state = _Run(
            firm, event, int(day_numbers(event.date)), [Lots(years, self.renewal) for years in firm.years]
        )
        # Read now, so that a misspelt name fails before the fit.
        levels = self._levels(event)
        for name in self.controls:
            require_choice("A control", name, levels["factors"])
        # The curves of earlier holding periods give the first decision its forecast.
        market, weeks = event.market, 1 if self.holding == "weekly" else 4
        if self._run_state.firm.terms.name in set(event.credit_events["name"]):
            raise DataError("The firm has already defaulted.")
        self._use(event, self._fit(market, fridays(self._run_state.day, self.fit_weeks)))
        earlier = self._run_state.firm.sample_on(
            market, fridays(self._run_state.day - 7 * weeks + 6, weeks * (self.span + 1))[weeks - 1 :: weeks]
        )
        self._run_state.curves = deque(zip(earlier.upfronts, earlier.discounts, strict=True), maxlen=self.span + 2)
        event.record(
            log_discount=dict(
                zip(map(str, ZERO_CURVE_YEARS), np.log(event.discount_curve.discount(ZERO_CURVE_YEARS)), strict=True)
            )
        )

    def on_whole_sample(self, market: MarketData) -> None:
        last = int(day_numbers(market.field(self._run_state.firm.terms.field).dates[-1]))
        self._use(
            self._run_state.first_event,
            self._fit(market, fridays(last, self.fit_weeks + (last - self._run_state.day) // 7)),
        )

    def on_market(self, event: MarketEvent) -> Notionals:
        today = event.date
        firm, day = self._run_state.firm, int(day_numbers(today))
        if (
            self.refit_weeks
            and not self.in_sample
            and day - self._run_state.fitted_on >= 7 * self.refit_weeks
            and event.live.any()
        ):
            self._refit(event, day)
        self._run_state.curves.append((firm.upfronts_now(event), event.discount_curve.discount(GRID)))
        prices = self._price_new_curves()
        residuals, held = self._run_state.residuals[-1], event.notionals_array[firm.order]
        usable = ~np.isnan(residuals)
        position = np.zeros(len(held))
        why_flat = "there was no fresh quote"
        if usable.any():
            portfolios = self.unit * hedged_portfolios(prices[1:, usable], self.max_hedge_ratio)
            forecast = forecast_changes(np.array(self._run_state.residuals), self.span)[usable]
            caps = Caps(self.max_net_long, self.max_net_short, np.inf if self.max_gross is None else self.max_gross)
            half_spreads = event.per_unit("cost")[firm.order][usable]
            position[usable] = best_position(portfolios, forecast, held[usable], half_spreads, caps)[0]
            why_flat = self._obstacle(portfolios, int(usable.sum()))
            event.record(
                residual=dict(zip(firm.tenors, residuals, strict=True)),
                fitted=dict(zip(firm.tenors, prices[0], strict=True)),
            )
        elif not np.isnan(self._run_state.curves[-1][0][self._run_state.used]).all():
            event.note("No state of the model prices this curve, so the account goes flat.")
            why_flat = "no state of the model priced the curve"
        if position.any():
            self._run_state.wanted_a_position = True
        else:
            self._run_state.why_flat[why_flat] += 1
        event.record(**self._levels(event))
        self._run_state.decided_on = today

        renew = np.zeros(len(held))
        for tenor, lots in enumerate(self._run_state.lots if self.renewal and not firm.is_real else []):
            lots.move_to(held[tenor], self._run_state.day)
            lots.move_to(position[tenor], day)
            renew[tenor] = lots.renew(day)
        self._run_state.day, back = day, np.argsort(firm.order)
        return Notionals(position[back], renew=renew[back])

    def on_end(self, event: MarketEvent) -> None:
        if not self._run_state.wanted_a_position:
            reasons = ", or less often ".join(reason for reason, _ in self._run_state.why_flat.most_common())
            event.note(
                f"{NEVER_TRADED}{reasons or 'the run ended before its first decision'}.",
                self._run_state.firm.terms.name,
            )

    def report(self, result: Result) -> list[Section]:
        if len(result.nav) < 2:
            return []
        of_fund = fund_sections(result, self.holding == "monthly", [str(day) for day in self.crisis], self.controls)
        return [*arbitrage_sections(result, self.groups or {}, self.loss), *of_fund]

    def _obstacle(self, portfolios: Floats, quoted: int) -> str:
        """Why a priced curve would give no position."""
        if quoted < self._run_state.model.legs():
            return "too few tenors were quoted for a hedge"
        if not portfolios.shape[1]:
            return "every hedge was near singular or above max_hedge_ratio"
        if 0 in (self.unit, self.max_gross, self.max_net_long + self.max_net_short):
            return "unit or the caps allow no position"
        return "no position's expected gain exceeded the cost of opening it"

    def _levels(self, event: MarketEvent) -> dict[str, dict[str, float]]:
        """What the report needs of the market, since it sees only the records.

        A level that is no newer than the last decision is NaN, or a series that stops would seem to stand still.
        """
        levels = {}
        for key, field in (("factors", self.factors), ("benchmarks", self.benchmarks)):
            if field is not None:
                latest = event.latest(field)
                if self._run_state.decided_on is not None:
                    published = event.history(field, (event.date - self._run_state.decided_on).days, fresh=True)
                    latest = latest.where(published[published.index > self._run_state.decided_on].notna().any())
                levels[key] = {describe_column(column): level for column, level in latest.items()}
        return levels

    def _fit(self, market: MarketData, days: Ints) -> dict[str, Any]:
        whole, (kind, fit) = self._run_state.firm.sample_on(market, days), _MODELS[self.model]
        if len(whole.years) < kind.legs():
            raise DataError(f"Too few tenors: a hedge needs {kind.legs()}, and there are {len(whole.years)}.")
        coverage = (~np.isnan(whole.upfronts)).mean(axis=0)
        least = max(self.min_coverage, FEWEST_WEEKS / len(days))
        used = coverage >= least
        if used.sum() < kind.legs() or (self.model == "cir" and EXACT_TENOR not in whole.years[used]):
            shares = ", ".join(
                f"{tenor} {share:.0%}" for tenor, share in zip(self._run_state.firm.tenors, coverage, strict=True)
            )
            needed = f"{kind.legs()} tenors" + ", the 5Y among them," * (self.model == "cir")
            raise DataError(f"Too little coverage: {needed} must be quoted in {least:.0%} of the weeks ({shares}).")
        sample = CurveSample(whole.years[used], whole.upfronts[:, used], whole.discounts, whole.coupon)

        def run() -> dict[str, Any]:
            found = asdict(fit(sample, self.loss))
            return found | {key: found[key].tolist() for key in ("errors", "variance_ratios")}

        inputs = (sample.years, sample.upfronts, sample.discounts, sample.coupon, self.loss)
        return cached(f"stat-arb-{self.model}-1", inputs, run) | {"used": used}

    def _use(self, event: MarketEvent, fit: dict[str, Any]) -> None:
        self._run_state.model, self._run_state.used = _MODELS[self.model][0](**fit["model"]), fit["used"]
        # The two-factor model weighs all tenors alike, as it does when it is fitted.
        self._run_state.errors = np.array(fit["errors"]) if self.model == "cir" else None
        self._run_state.fitted_on = int(day_numbers(event.date))
        self._run_state.residuals = deque(maxlen=self.span + 2)
        tenors = [tenor for tenor, used in zip(self._run_state.firm.tenors, self._run_state.used, strict=True) if used]
        summary = fit["model"] | {
            key: fit[key] for key in ("converged", "iterations", "log_likelihood") if fit[key] is not None
        }
        if self.model == "cir":
            summary |= {
                "recovery": 1 - self._run_state.model.loss,
                "corrected_recovery": self._run_state.model.corrected_recovery,
            }
        event.record(fit=summary, variance_ratio=dict(zip(tenors, fit["variance_ratios"], strict=True)))
        if not fit["converged"]:
            event.note("The fit had not converged when its search stopped. Its last parameters are used.")
        if not self._run_state.used.all():
            thin = [tenor for tenor in self._run_state.firm.tenors if tenor not in tenors]
            event.note(f"Too few quotes to fit or trade: {', '.join(thin)}.")

    def _refit(self, event: MarketEvent, day: int) -> None:
        try:
            self._use(event, self._fit(event.market, fridays(day, self.fit_weeks)))
        except (DataError, SolverError) as error:
            self._run_state.fitted_on = day
            event.note(f"The last fit stays in use. {error}")

    def _price_new_curves(self) -> Floats:
        """Bring the residuals up to date with the current fit. Returns today's prices and derivatives."""
        curves, used = (
            list(self._run_state.curves)[-1:] if self._run_state.residuals else self._run_state.curves,
            self._run_state.used,
        )
        upfronts, discounts = (np.array(column) for column in zip(*curves, strict=True))
        sample = CurveSample(
            self._run_state.firm.years[used], upfronts[:, used], discounts, self._run_state.firm.terms.coupon
        )
        prices = np.full((len(upfronts), self._run_state.model.legs(), len(used)), np.nan)
        prices[:, :, used] = self._run_state.model.price(
            self._run_state.model.implied_states(sample, self._run_state.errors), sample
        )
        self._run_state.residuals.extend(upfronts - prices[:, 0])
        return np.asarray(prices[-1])
