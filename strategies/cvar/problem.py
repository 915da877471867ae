"""The CVaR programme, as both solvers receive it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from data_feeds.arrays import Floats

Positions = Literal["L", "LS", "NZ"]

LOWEST_WEIGHT = {"L": 0.0, "LS": -1.0, "NZ": -1.0}
NET_WEIGHT = {"L": 1.0, "LS": 1.0, "NZ": 0.0}
NZ_GROSS_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Equally likely returns, scenarios by assets. A portfolio x earns `scenarios @ x - costs @ |x - held|`.

    `start` numbers the first scenario in a rolling series, so that a solver can tell which it has met before.
    """

    scenarios: Floats
    costs: Floats | None = None
    held: Floats | None = None
    start: int = 0

    @cached_property
    def mean(self) -> Floats:
        count = len(self.scenarios)
        return np.asarray(np.full(count, 1 / count) @ self.scenarios)

    def cost_of(self, weights: Floats) -> float:
        return 0.0 if self.costs is None or self.held is None else float(self.costs @ np.abs(weights - self.held))

    def expected_return(self, weights: Floats) -> float:
        return float(self.mean @ weights) - self.cost_of(weights)
