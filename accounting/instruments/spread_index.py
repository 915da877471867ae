from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from accounting.instruments.base import Instrument, Note, Valuation, quote_status, quotes_of, refuse_quotes
from accounting.instruments.defaults import Defaults
from data_feeds import Timeline
from data_feeds.tenors import tenor_label, tenor_months


@dataclass(frozen=True)
class SpreadIndex(Instrument):
    """A funded asset whose price is the spread, as in the CVaR paper: no premium and no default payment.

    `tenor` picks the column when the field holds curves.
    """

    tenor: str = "5Y"
    _: KW_ONLY
    field: str = "spread"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tenor", tenor_label(tenor_months(self.tenor)))

    @property
    def detail(self) -> str:
        return f"{self.tenor} spread"

    @classmethod
    def value(cls, instruments: Sequence[Self], timeline: Timeline) -> Valuation:
        quotes, defaults = quotes_of(instruments, timeline), Defaults.of(instruments, timeline)
        refuse_quotes((quotes.last < 0) & ~defaults.struck, quotes.last, instruments, timeline, "below zero")
        spread = np.nan_to_num(quotes.last)
        valuation = Valuation(spread, quote_status(quotes), remainder="spread")
        valuation.risk = {"quote_delta": np.ones_like(spread), "cs01": np.full_like(spread, 1e-4)}
        last_spread, notes = np.zeros(len(instruments)), []
        for column in np.flatnonzero(defaults.struck[-1] & ~defaults.struck[0]).tolist():
            eve = Timeline(timeline.market, defaults.event_day[column : column + 1] - 1, opening=0)
            last_spread[column] = np.nan_to_num(quotes_of([instruments[column]], eve).last[0, 0])
            text = "Credit event: a SpreadIndex has no default payment, so it ends at its last spread. A CDS has one."
            notes.append(Note(int(defaults.struck[:, column].argmax()), column, text))
        replace(defaults, settled=defaults.struck).apply(valuation, 0.0, last_spread)
        valuation.pnl.pop("default", None)
        valuation.notes = notes
        return valuation
