"""A firm's quotes as the constant-maturity upfronts that the models price, whichever contracts are traded."""

from collections.abc import Sequence

import numpy as np

from accounting import CDS, ConstantMaturityCDS, Instrument, Status, Universe, quote_cds
from backtester import MarketEvent
from backtester.toolkit import Floats, Ints, day_numbers, tenor_months
from data_feeds import ConfigError, MarketData, Timeline
from strategies.stat_arb.pricing import GRID, CurveSample
from strategies.stat_arb.trade import MOST_TENORS

_A_FRIDAY = 1


class Firm:
    """The contracts of one account."""

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        contracts = [item for item in instruments if isinstance(item, CDS | ConstantMaturityCDS) and item.tenor]
        if len({item.name for item in instruments}) > 1:
            raise ConfigError('The strategy trades one firm in each account. Set accounts = "per_name".')
        if len(contracts) < len(instruments) or len({(c.coupon, c.recovery, c.field) for c in contracts}) > 1:
            raise ConfigError("The instruments must be CDS or ConstantMaturityCDS that differ only in their tenor.")
        if len(contracts) > MOST_TENORS:
            raise ConfigError(f"At most {MOST_TENORS} tenors can be traded, since every choice of signs is tried.")
        years = np.array([tenor_months(contract.tenor) / 12 for contract in contracts])
        self.order: Ints = np.argsort(years)
        """Instrument positions, by ascending tenor. Every other array here is in that order."""
        self.years: Floats = years[self.order]
        self.tenors = [str(contracts[position].tenor) for position in self.order]
        self.terms = contracts[0]
        self.is_real = isinstance(self.terms, CDS)

    def sample_on(self, market: MarketData, days: Ints) -> CurveSample:
        """The latest curve in the span up to each day. A tenor that was last quoted before the others is missing."""
        terms, quoted = self.terms, market.field(self.terms.field).columns
        present = [position for position, tenor in enumerate(self.tenors) if (terms.name, tenor) in quoted]
        if not present:
            raise ConfigError(f"Field '{terms.field}' needs (name, tenor) columns for {terms.name}.")
        contracts = [
            ConstantMaturityCDS(
                terms.name,
                self.tenors[at],
                coupon=terms.coupon,
                recovery=terms.recovery,
                region=terms.region,
                field=terms.field,
                quote=terms.quote,
            )
            for at in present
        ]
        timeline = Timeline(market, days, int(days[0]) - 7)
        universe = Universe(contracts, timeline)
        # Thursday's quote beside Friday's would pass a move of the whole curve off as one tenor's residual.
        quotes = timeline.panel(terms.field, [(terms.name, self.tenors[at]) for at in present])
        is_in_step = quotes.fresh & (quotes.described == quotes.described.max(axis=1, keepdims=True))
        # Wednesday's curve is too old to trade on Friday, but it is still the week's last.
        is_in_step &= (universe.status == Status.QUOTED) | (universe.status == Status.STALE)
        upfronts = np.full((len(days), len(self.years)), np.nan)
        upfronts[:, present] = np.where(is_in_step, universe.value, np.nan)
        return CurveSample(self.years, upfronts, universe.curves.discount(GRID), terms.coupon)

    def upfronts_now(self, event: MarketEvent) -> Floats:
        """NaN for a tenor with no fresh quote of its own."""
        upfronts = np.where(event.tradable, event.per_unit("value"), np.nan)[self.order]
        if self.is_real:
            own = event.history(self.terms.field, 1, fresh=True).iloc[0][self.terms.name].reindex(self.tenors)
            fresh = ~np.isnan(upfronts) & own.notna().to_numpy()
            maturities = (day_numbers(event.date) + np.rint(self.years * 365.25).astype(np.int64)).astype(
                "datetime64[D]"
            )
            terms = (self.terms.coupon, event.per_unit("recovery")[self.order], event.discount_curve)
            spreads = np.where(fresh, event.per_unit("spread")[self.order], 0.0).clip(0)
            upfronts = np.where(
                fresh,
                quote_cds(event.date, maturities, spreads, *terms, region=self.terms.region).clean_upfront,
                np.nan,
            )
        return upfronts


def fridays(last_day: int, count: int) -> Ints:
    """The last `count` Fridays up to a day."""
    return last_day - (last_day - _A_FRIDAY) % 7 - 7 * np.arange(count)[::-1]
