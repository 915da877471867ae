from data_feeds import BacktesterError


class PricingError(BacktesterError, ValueError):
    """A quote cannot be turned into a value."""
