"""Utilities for strategies: sizing, the fit cache, progress, workers, compilation, types, dates, labels and checks."""

from accounting.compiled import compiled, compiled_fused, compiled_in_place, in_threads
from accounting.metrics import conditional_value_at_risk
from accounting.pricing.cds.conventions import rolls_per_year, standard_maturity
from backtester.charts.formats import Format
from backtester.runtime.fit_cache import cached
from backtester.runtime.progress import progress
from backtester.runtime.workers import Failure, Workers
from backtester.strategy.parameters import typed
from backtester.strategy.schedule import Schedule
from backtester.strategy.sizing import at_volatility, centred_ranks
from data_feeds.arrays import Bools, DateLike, Floats, Ints, day_numbers, read_only, to_date
from data_feeds.errors import abridge, require_choice, require_number, suggest
from data_feeds.field import describe_column
from data_feeds.labels import aligned, in_order, labels_of, rows_in_order, tagged
from data_feeds.tenors import tenor_months

__all__ = [
    "Bools",
    "DateLike",
    "Failure",
    "Floats",
    "Format",
    "Ints",
    "Schedule",
    "Workers",
    "abridge",
    "aligned",
    "at_volatility",
    "cached",
    "centred_ranks",
    "compiled",
    "compiled_fused",
    "compiled_in_place",
    "conditional_value_at_risk",
    "day_numbers",
    "describe_column",
    "in_order",
    "in_threads",
    "labels_of",
    "progress",
    "read_only",
    "require_choice",
    "require_number",
    "rolls_per_year",
    "rows_in_order",
    "standard_maturity",
    "suggest",
    "tagged",
    "tenor_months",
    "to_date",
    "typed",
]
