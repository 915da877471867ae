"""A strategy's window on the world: what was known at one bar, and nothing later."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from accounting import BookRisk, DiscountCurve, Instrument, Status
from accounting.pricing.curves import discount_curves
from backtester.strategy import book_views, views
from backtester.strategy.context import RunContext
from backtester.strategy.targets import Target
from data_feeds import ConfigError, DataError, MarketData
from data_feeds.arrays import Bools, Floats, Ints
from data_feeds.credit_events import events_known_at
from data_feeds.currencies import currency_code
from data_feeds.errors import abridge
from data_feeds.tenors import tenor_label, tenor_months


class MarketEvent:
    """One bar. Market data comes as read-only views.

    Series and DataFrames carry labels, and are the safe way. Arrays are quicker: those of a field are in the order of
    its columns, and the others in the order of `instruments`. Amounts are in the account's currency, unless they say
    otherwise, and spreads and rates are decimals.

    Example:
        ```python
        from backtester import Notionals, Strategy


        class SellWhatTightens(Strategy):
            schedule, warmup = "weekly", 21

            def on_market(self, event):
                spreads = event.history("spread", 21, tenor="5Y")
                return Notionals(-1e6 * (spreads.iloc[-1] < spreads.iloc[0]))
        ```
    """

    __slots__ = ("_bar", "_context")

    def __init__(self, stage: RunContext, bar: int) -> None:
        self._context, self._bar = stage, bar

    def __repr__(self) -> str:
        return f"MarketEvent({self.date.date()})"

    @property
    def date(self) -> pd.Timestamp:
        """The bar's date."""
        return self._context.timeline.dates[self._context.first + self._bar]

    @property
    def periods_per_year(self) -> float:
        """The bars in a year, going by those so far, or by the first 120."""
        return self._context.periods_per_year(self._bar)

    def latest(self, field: str, *, tenor: str | None = None) -> pd.Series:
        """The last published value of each column; NaN before the first and past the age limit.

        With `tenor`, a field of curves gives that tenor by name, and a field without tenors is given as it is.
        """
        columns = self._context.timeline.market.field(field).columns
        values = pd.Series(np.asarray(self.latest_array(field)), columns, name=field, copy=False)
        return values if tenor is None else _one_tenor(values, field, tenor)

    def latest_array(self, field: str) -> Floats:
        """`latest` as an array, in the order of the field's columns."""
        context, row = self._context, self._context.first + self._bar
        if field in context.small_fields:
            values: Floats = context.small_fields[field].current[row]
            return context.field_orders.mark(field, values) if field in context.field_orders.shuffled else values
        return context.field_orders.mark(field, context.quotes(field, slice(row, row + 1), False)[0])

    def history(
        self, field: str, bars: int | None = None, *, fresh: bool = False, tenor: str | None = None
    ) -> pd.DataFrame:
        """`latest` on each of the last `bars` bars, or on all so far. With `fresh`, a bar with no new value is NaN."""
        values = np.asarray(self.history_array(field, bars, fresh=fresh))
        timeline, stop = self._context.timeline, self._context.first + self._bar + 1
        dates = timeline.dates[stop - len(values) : stop]
        table = pd.DataFrame(values, dates, timeline.market.field(field).columns, copy=False)
        return table if tenor is None else _one_tenor(table, field, tenor)

    def history_array(self, field: str, bars: int | None = None, *, fresh: bool = False) -> Floats:
        """`history` as an array of bars by the field's columns."""
        values = self._context.quotes(field, self._window(self._context.first, bars, field), fresh)
        return self._context.field_orders.mark(field, values)

    @property
    def market(self) -> MarketData:
        """A copy of all data published so far, by the dates that it describes. Meant for occasional model fits."""
        return self._context.timeline.market.until(self.date)

    @property
    def credit_events(self) -> pd.DataFrame:
        """The credit events so far. A recovery is NaN until its auction."""
        return events_known_at(self._context.timeline.market.credit_events, self.date)

    @property
    def discount_curve(self) -> DiscountCurve:
        """Today's, in the account's currency."""
        return discount_curves(self._context.valuer.timeline)[self._context.rules.first + self._bar]

    def discount_curve_in(self, currency: str) -> DiscountCurve:
        """Today's, in a currency such as "EUR"."""
        timeline = self._context.valuer.timeline.in_currency(currency_code(currency))
        return discount_curves(timeline)[self._context.rules.first + self._bar]

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        """Those that were declared. Others that the strategy holds are in `positions`."""
        self._context.field_orders.knows_the_order = True
        return self._context.catalogue.declared

    @property
    def labels(self) -> pd.Index:
        """Those of the declared instruments, as tables and targets name them."""
        self._context.field_orders.knows_the_order = True
        return self._context.catalogue.declared_labels

    def on_the_run(self, key: Hashable) -> Instrument:
        """The fixed contract that a rolling instrument holds today, with the same terms. It can be a target's key."""
        return views.on_the_run(self._context, self._bar, key)

    @property
    def measures(self) -> pd.DataFrame:
        """A row for each declared instrument: `name`, `tradable`, `live`, and each measure of `per_unit`."""
        return views.measures(self._context, self._bar)

    def returns(self, bars: int | None = None) -> pd.DataFrame:
        """Each declared instrument's P&L per unit of exposure on recent bars, through splits, dividends and rolls.

        It is before costs, and NaN where the instrument could not be held. It needs a warm-up of `bars + 1`.
        """
        return views.returns(self._context, self._bar, bars)

    def basis(self) -> pd.Series:
        """The CDS-bond basis of each live declared bond: the issuer's CDS spread at its maturity, less its Z-spread.

        It is NaN where the issuer has no live CDS quote.
        """
        return views.basis(self._context, self._bar)

    @property
    def status(self) -> list[Status]:
        """That of each declared instrument."""
        return [Status(code) for code in self._context.on_row("status", self._row)]

    @property
    def tradable(self) -> Bools:
        """Which instruments have a fresh quote on this bar."""
        mask: Bools = self._context.on_row("status", self._row) == Status.QUOTED.value
        return mask

    @property
    def live(self) -> Bools:
        """Which instruments have a fresh quote, or a stale one within its age limit."""
        codes = self._context.on_row("status", self._row)
        mask: Bools = (codes == Status.QUOTED.value) | (codes == Status.STALE.value)
        return mask

    @property
    def live_bars(self) -> Ints:
        """For how many bars in a row each instrument has been live, counting from the start of the warm-up."""
        return self._context.live_bars(self._row)

    def per_unit(self, measure: str) -> Floats:
        """For one unit of each instrument: value, exposure, cost, pnl, pnl.carry, cs01, jump_to_default and so on."""
        row: Floats = self._context.on_row(measure, self._row)
        return row

    def per_unit_history(self, measure: str, bars: int | None = None) -> Floats:
        """`per_unit` on recent bars, reaching back as far as the strategy's warm-up."""
        rows: Floats = self._context.on_rows(measure, self._window(self._context.lookback, bars, measure))
        return rows

    @property
    def positions(self) -> pd.DataFrame:
        """A row for each position, by label.

        The columns are `instrument`, `name`, `notional`, `value`, `opened`, `entry` (the size-weighted quote), `pnl`
        (since it was opened, after costs), `cs01` and `jump_to_default`. One that changes side is opened anew.
        """
        return views.positions(self._context, self._bar)

    @property
    def nav(self) -> float:
        """Cash plus the value of the positions."""
        return self._context.ledger.total("nav", self._bar)

    @property
    def cash(self) -> float:
        """It is negative when the account has borrowed."""
        return self._context.ledger.total("cash", self._bar)

    @property
    def margin(self) -> float:
        """The margin that the book requires."""
        return self._context.ledger.total("margin", self._bar)

    def margin_for(self, target: Target) -> float:
        """The margin that the book would require if this target were filled at today's marks. Nothing is traded."""
        return book_views.margin_for(self._context, self._bar, target)

    @property
    def risk(self) -> BookRisk:
        """The book's CS01 by name and tenor, its other sensitivities, net jumps to default, and stress tests."""
        return book_views.risk(self._context, self._bar)

    def risk_of(self, target: Target) -> BookRisk:
        """`risk`, if this target were filled at today's marks. Nothing is traded."""
        return book_views.risk(self._context, self._bar, target)

    @property
    def notionals(self) -> pd.Series:
        """In each instrument's currency, for those declared and then for each other one that is held."""
        return views.holdings(self._context, "notionals", self._bar) / views.holdings(self._context, "fx", self._bar)

    @property
    def notionals_array(self) -> Floats:
        """`notionals` of the declared instruments, as an array."""
        return self._declared("notionals", 0.0) / self._declared("fx", 1.0)

    @property
    def weights(self) -> pd.Series:
        """Exposure over the NAV, for the declared instruments and then for each other one that is held."""
        return views.holdings(self._context, "notionals", self._bar) / self.nav

    @property
    def weights_array(self) -> Floats:
        """`weights` of the declared instruments, as an array."""
        return self._declared("notionals", 0.0) / self.nav

    @property
    def cs01(self) -> pd.Series:
        """Each position's gain if its spreads widen by one basis point."""
        return views.holdings(self._context, "cs01", self._bar)

    @property
    def jump_to_default(self) -> pd.Series:
        """Each position's gain if its name defaults now, at the assumed recovery."""
        return views.holdings(self._context, "jump_to_default", self._bar)

    def record(self, **values: float | Mapping[str, float] | pd.Series) -> None:
        """Keep numbers, or rows of named numbers, for `result.records`."""
        for key, value in values.items():
            named: Iterable[tuple[Any, Any]]
            if isinstance(value, pd.Series):
                named, count = zip(value.index.tolist(), value.tolist(), strict=True), len(value)
            else:
                named, count = (value.items(), len(value)) if isinstance(value, Mapping) else ([(key, value)], 1)
            try:
                row = {str(label): np.nan if number is pd.NA else float(number) for label, number in named}
            except (TypeError, ValueError):
                raise ConfigError(f"record({key}=...) takes a number, or a mapping or Series of numbers.") from None
            if len(row) < count:
                self.note(f"record({key}=...) was given a label twice, and kept only its last value.")
            self._context.records.setdefault(key, {})[self._bar] = row

    def note(self, text: str, name: str | None = None) -> None:
        """Put an assumption or a fallback on the record, in `result.events` and the tearsheet."""
        self._context.notes.append((self._bar, name, str(text)))

    def _declared(self, table: str, blank: float) -> Floats:
        columns, amounts = self._context.held(table, self._bar)
        values = np.full(len(self._context.catalogue), blank)
        values[columns] = amounts
        return values[: len(self._context.catalogue.declared)]

    @property
    def _row(self) -> int:
        return self._context.lookback + self._bar

    def _window(self, first: int, bars: int | None, what: str) -> slice:
        stop = first + self._bar + 1
        if bars is None:
            return slice(0, stop)
        if not isinstance(bars, int | np.integer) or bars < 1:
            raise ConfigError(f"bars must be a whole number of at least 1, not {bars!r}.")
        if bars > stop:
            raise DataError(
                f"Too little history: {bars} bars of '{what}' were asked for, but there are {stop}. "
                f"Set the strategy's warmup to {bars}, or start later."
            )
        return slice(stop - bars, stop)


def _one_tenor(values: pd.Series | pd.DataFrame, field: str, tenor: str) -> pd.Series | pd.DataFrame:
    columns, label = values.axes[-1], tenor_label(tenor_months(tenor))
    if columns.nlevels == 1:
        return values
    if label not in columns.get_level_values(1):
        raise DataError(f"Field '{field}' has no {label} quotes. It has {abridge(columns.unique(1), 12)}.")
    return values.xs(label, axis=values.ndim - 1, level=1)
