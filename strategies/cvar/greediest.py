"""The portfolio of highest expected return after costs, with no solver.

Each asset's return is concave in its weight, and straight between zero, the weight held and the bounds. So the best
portfolio takes the steepest of those pieces first.
"""

from typing import NamedTuple

import numpy as np

from backtester.toolkit import Floats, Ints
from strategies.cvar.problem import LOWEST_WEIGHT, NET_WEIGHT, NZ_GROSS_WEIGHT, Positions, Problem


class _Pieces(NamedTuple):
    """From the steepest down."""

    assets: Ints
    lengths: Floats
    slopes: Floats

    def filled(self, total: float) -> Floats:
        """What each asset gets of so much weight."""
        taken = np.minimum(np.maximum(total - (self.lengths.cumsum() - self.lengths), 0.0), self.lengths)
        return np.asarray(np.bincount(self.assets, taken))

    def gains(self, totals: Floats) -> Floats:
        ends, gains = (np.append(0.0, parts).cumsum() for parts in (self.lengths, self.lengths * self.slopes))
        return np.asarray(np.interp(totals, ends, gains))


def greediest_weights(problem: Problem, positions: Positions) -> Floats:
    """One of the best, if several tie. The problem has no margin budget."""
    if positions != "NZ":
        lowest = LOWEST_WEIGHT[positions]
        return lowest + _pieces(problem, 1, lowest).filled(NET_WEIGHT[positions] - lowest * len(problem.mean))
    long, short = _pieces(problem, 1, 0.0), _pieces(problem, -1, 0.0)
    sizes = np.minimum(np.concatenate([[0.0], long.lengths.cumsum(), short.lengths.cumsum()]), NZ_GROSS_WEIGHT / 2)
    size = sizes[(long.gains(sizes) + short.gains(sizes)).argmax()]
    return long.filled(size) - short.filled(size)


def _pieces(problem: Problem, side: int, lowest: float) -> _Pieces:
    """Of `side` times the weights, from `lowest` to 1."""
    count = len(problem.mean)
    costs, held, holding = (
        np.zeros(count) if part is None else part for part in (problem.costs, problem.held, problem.holding_costs)
    )
    kink, mean = np.minimum(np.maximum(side * held, lowest), 1.0), side * problem.mean
    below, above = np.minimum(kink, 0.0), np.maximum(kink, 0.0)
    lengths = np.concatenate([below - lowest, above - below, 1 - above])
    both = costs + holding
    slopes = np.concatenate([mean + both, mean + np.sign(kink) * (costs - holding), mean - both])
    order = np.argsort(-slopes, kind="stable")
    return _Pieces(order % count, lengths[order], slopes[order])
