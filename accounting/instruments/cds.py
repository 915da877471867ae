"""Single-name credit default swaps. One unit is one of notional in bought protection."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from accounting.cds.conventions import CONVENTIONS, last_coupon_day, standard_maturity
from accounting.cds.quotes import HIGHEST_COUPON
from accounting.dates import split_months
from accounting.instruments.base import Instrument, Status, Valuation
from accounting.instruments.cds_quotes import ContractQuotes
from accounting.instruments.defaults import Defaults
from data_feeds import ConfigError, Timeline
from data_feeds.arrays import DateLike, Floats, Ints, day_numbers, to_date
from data_feeds.errors import require_choice, require_number
from data_feeds.tenors import tenor_label, tenor_months

_DAYS_PER_MONTH = 365.25 / 12


@dataclass(frozen=True)
class StandardTerms(Instrument):
    """What both kinds of CDS share."""

    tenor: str | None = None
    _: KW_ONLY
    coupon: float = 0.01
    recovery: float | None = None
    region: str = "north_america"
    field: str = "spread"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("region", self.region, CONVENTIONS)
        if self.recovery is None:
            object.__setattr__(self, "recovery", CONVENTIONS[self.region].recovery)
        require_number("coupon (a decimal: 0.01 for 100 bp)", self.coupon, 0, HIGHEST_COUPON)
        require_number("recovery (a decimal)", self.recovery, 0, 0.99)
        if self.tenor is not None:
            if tenor_months(self.tenor) % 3 or tenor_months(self.tenor) > 1200:
                raise ConfigError(f"A CDS tenor is a multiple of three months, up to 100Y, not {self.tenor}.")
            object.__setattr__(self, "tenor", tenor_label(tenor_months(self.tenor)))


@dataclass(frozen=True)
class CDS(StandardTerms):
    """A standard contract: `CDS(name, "5Y")` stays on the run, and `CDS(name, maturity=date)` is held to its end.

    Args:
        coupon: The running premium, as a decimal.
        recovery: Assumed for pricing, and for the mark between a credit event and its auction. By default the region's.
        region: A key of `CONVENTIONS`.
        field: The field of spreads. One with "upfront" in its name holds clean upfronts on `coupon` instead.
    """

    _: KW_ONLY
    maturity: DateLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.tenor is None) == (self.maturity is None):
            raise ConfigError(f"The CDS on {self.name} needs either a tenor, such as '5Y', or a maturity date.")
        if self.maturity is not None:
            object.__setattr__(self, "maturity", to_date(self.maturity, "maturity").date())

    @property
    def detail(self) -> str:
        return self.tenor or str(self.maturity)

    @classmethod
    def value(cls, instruments: Sequence[Self], timeline: Timeline) -> Valuation:
        defaults = Defaults.of(instruments, timeline)
        has_tenors = timeline.market.field(instruments[0].field).columns.nlevels == 2
        quotes = ContractQuotes(instruments, timeline, defaults.struck, as_curves=has_tenors)
        days, coupons = timeline.days[:, None], np.array([contract.coupon for contract in instruments])
        maturities = _maturities_held(instruments, timeline.days, quotes.status == Status.QUOTED)
        held_before = np.concatenate([maturities[:1], maturities[:-1]])
        marks = quotes.mark(maturities, held_before)

        matured, status = maturities <= days, quotes.status
        status[matured] = Status.ENDED
        # Premium is earned through the day after each bar. It is paid on coupon dates, and at maturity.
        earned_to = np.minimum(days, maturities) + 1
        paid_to = np.where(matured, earned_to, last_coupon_day(days))
        per_day = coupons / 360
        valuation = Valuation(
            value=np.where(status == Status.UNLISTED, 0.0, marks.upfront - per_day * (earned_to - paid_to)),
            status=status,
            exposure=np.ones(status.shape),
            cash_flow=marks.roll_proceeds - per_day * np.diff(paid_to, axis=0, prepend=paid_to[:1]),
            rolled=maturities != held_before,
            pnl={"carry": -per_day * np.diff(earned_to, axis=0, prepend=earned_to[:1]), **marks.pnl},
            remainder="spread",
            risk=marks.risk | {"months_left": _months_between(days, maturities)},
            notes=quotes.notes,
        )
        if not defaults.struck.any():
            return valuation

        maturity = defaults.before(maturities)
        is_covered = defaults.event_day <= maturity
        stops = np.minimum(defaults.event_day, maturity) + 1
        owed = per_day * (stops - defaults.before(paid_to))
        mark, payoff = _losses_given_default(instruments, defaults)
        mark, payoff = mark - owed, np.where(is_covered, payoff, 0.0) - owed
        defaults = replace(defaults, settled=defaults.settled | (defaults.struck & ~is_covered))
        return defaults.apply(valuation, mark, payoff, carry=-per_day * (stops - defaults.before(earned_to)))


@dataclass(frozen=True)
class ConstantMaturityCDS(StandardTerms):
    """The approximation of Jarrow et al.: an asset whose price is the clean upfront of a contract that never ages.

    Each tenor's quote is converted on its own, at a flat hazard. It pays no coupons and never rolls, so it has neither
    carry nor roll-down. It settles a credit event as a `CDS` does.
    """

    tenor: str = "5Y"

    @property
    def detail(self) -> str:
        return self.tenor

    @classmethod
    def value(cls, instruments: Sequence[Self], timeline: Timeline) -> Valuation:
        defaults = Defaults.of(instruments, timeline)
        quotes = ContractQuotes(instruments, timeline, defaults.struck, as_curves=False)
        months = np.array([tenor_months(contract.tenor) for contract in instruments])
        maturities = timeline.days[:, None] + np.rint(months * _DAYS_PER_MONTH).astype(np.int64)
        marks = quotes.mark(maturities, maturities)
        valuation = Valuation(
            value=marks.upfront,
            status=quotes.status,
            exposure=np.ones(maturities.shape),
            pnl={key: amounts for key, amounts in marks.pnl.items() if key == "rates"},
            remainder="spread",
            risk=marks.risk | {"months_left": np.ones(maturities.shape) * months},
        )
        return defaults.apply(valuation, *_losses_given_default(instruments, defaults))


def _maturities_held(contracts: Sequence[CDS], days: Ints, tradable: np.ndarray) -> Ints:
    """A roll is a trade, so it waits for a fresh quote."""
    months = np.array([tenor_months(contract.tenor) if contract.tenor else 0 for contract in contracts])
    tenors, tenor_of = np.unique(months, return_inverse=True)
    last_quoted = np.maximum.accumulate(tradable * np.arange(len(days))[:, None], axis=0)
    maturities = standard_maturity(days[:, None], tenors)[last_quoted, tenor_of]
    for column, contract in enumerate(contracts):
        if contract.maturity is not None:
            maturities[:, column] = day_numbers(contract.maturity)
    return np.asarray(maturities)


def _months_between(days: Ints, maturities: Ints) -> Floats:
    """Whole calendar months."""
    earliest = maturities.min()
    end_month, end_day = split_months(np.arange(earliest, maturities.max() + 1))
    month, day = split_months(days)
    months = end_month[maturities - earliest] - month - (end_day[maturities - earliest] < day)
    return np.asarray(np.maximum(months, 0.0))


def _losses_given_default(contracts: Sequence[StandardTerms], defaults: Defaults) -> tuple[Floats, Floats]:
    """At the assumed recovery, and at the auction's."""
    return 1 - np.array([contract.recovery for contract in contracts], dtype=float), 1 - defaults.recovery
