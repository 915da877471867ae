"""Simple strategies to compare against."""

from backtester import MarketEvent, Strategy, Weights


class EqualWeight(Strategy):
    """The same weight in every live instrument, restored on a schedule.

    Args:
        schedule: When to rebalance.
        exposure: The sum of the weights. Make it negative to sell protection.
    """

    def __init__(self, schedule: str = "monthly", exposure: float = 1.0) -> None:
        self.schedule, self.exposure = schedule, exposure

    def on_market(self, event: MarketEvent) -> Weights | None:
        live = event.live
        return Weights(live * (self.exposure / live.sum())) if live.any() else None


class BuyAndHold(EqualWeight):
    """Equal weights in what is live at the first chance, never rebalanced.

    Args:
        exposure: The sum of the weights. Make it negative to sell protection.
    """

    def __init__(self, exposure: float = 1.0) -> None:
        super().__init__("daily", exposure)

    def on_start(self, event: MarketEvent) -> None:
        self._has_bought = False

    def on_market(self, event: MarketEvent) -> Weights | None:
        if self._has_bought:
            return None
        target = super().on_market(event)
        self._has_bought = target is not None
        return target
