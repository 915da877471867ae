"""The CVaR programme, as both solvers receive it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from backtester.toolkit import Floats

Positions = Literal["L", "LS", "NZ"]

LOWEST_WEIGHT = {"L": 0.0, "LS": -1.0, "NZ": -1.0}
NET_WEIGHT = {"L": 1.0, "LS": 1.0, "NZ": 0.0}
NZ_GROSS_WEIGHT = 2.0
_LARGEST_SCALED_COST = 1e4


class MarginBudget(NamedTuple):
    """The margin of one unit of weight in each asset, held long or short, and the most that all may take."""

    long: Floats
    short: Floats
    budget: float

    def used_by(self, weights: Floats) -> float:
        return float(np.maximum(self.long * weights, -self.short * weights).sum())


@dataclass(frozen=True, eq=False)
class Problem:
    """Equally likely returns, scenarios by assets.

    A portfolio x earns `scenarios @ x - costs @ |x - held| - holding_costs @ |x|`. `start` numbers the first scenario
    in a rolling series, so that a solver can tell which it has met before.
    """

    scenarios: Floats
    costs: Floats | None = None
    held: Floats | None = None
    start: int = 0
    holding_costs: Floats | None = None
    margin: MarginBudget | None = None

    @property
    def weighs_size(self) -> bool:
        return self.holding_costs is not None or self.margin is not None

    @property
    def is_frictionless(self) -> bool:
        return self.costs is None and not self.weighs_size

    @cached_property
    def mean(self) -> Floats:
        count = len(self.scenarios)
        return np.asarray(np.full(count, 1 / count) @ self.scenarios)

    @property
    def scale(self) -> float:
        """Brings returns to about 1 for a solver, unless they are so small that the costs would become huge."""
        costs = [part.max() for part in (self.costs, self.holding_costs) if part is not None]
        return 1 / (float(max(np.abs(self.scenarios).mean(), max(costs, default=0.0) / _LARGEST_SCALED_COST)) or 1.0)

    @property
    def has_tied_means(self) -> bool:
        """Whether two differ by no more than rounding."""
        return bool((np.diff(np.sort(self.mean)) * self.scale < 1e-12).any())

    def cost_of(self, weights: Floats) -> float:
        trading = 0.0 if self.costs is None or self.held is None else float(self.costs @ np.abs(weights - self.held))
        return trading if self.holding_costs is None else trading + float(self.holding_costs @ np.abs(weights))

    def expected_return(self, weights: Floats) -> float:
        return float(self.mean @ weights) - self.cost_of(weights)
