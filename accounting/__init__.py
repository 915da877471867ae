"""Instruments and their pricing, costs, margin and performance statistics."""

from accounting.costs import Costs
from accounting.curves import DiscountCurve
from accounting.errors import PricingError
from accounting.instruments.base import Instrument, Status, Valuation
from accounting.instruments.equity import Equity
from accounting.instruments.spread_index import SpreadIndex
from accounting.margin import DepositMargin, GridMargin, Margin, ShareMargin
from accounting.universe import Universe

__all__ = [
    "Costs",
    "DepositMargin",
    "DiscountCurve",
    "Equity",
    "GridMargin",
    "Instrument",
    "Margin",
    "PricingError",
    "ShareMargin",
    "SpreadIndex",
    "Status",
    "Universe",
    "Valuation",
]
