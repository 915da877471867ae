"""One name's mean survival over the paths, given the others' defaults, with its exact derivatives."""

import math

import numpy as np

from backtester.toolkit import Floats, compiled_fused
from strategies.equity_credit.steps import exp_minus

GROUP = 64
"""Paths are worked on, and summed, in groups that stay in the processor's nearest cache."""
# Where each row starts: the survival, its logarithm's derivatives, and x over its first value.
_SURVIVAL, _OF_ALPHA, _OF_X, _OF_GAMMA, _MOVED, _SIZE = range(0, 6 * GROUP, GROUP)


def log_survival(
    parameters: Floats, floor: float, step: float, growth: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """The logarithm at the end of each step, and its derivatives in `parameters`: alpha, beta / S and gamma.

    `growth` and `counts` are groups by steps by paths.
    """
    groups, steps, _ = growth.shape
    (alpha, x, gamma), totals = parameters.tolist(), np.zeros((steps, _MOVED))
    _add_groups(alpha, x, gamma, math.exp(-floor * step), step, growth, counts, np.empty(_SIZE), totals)
    means = totals.reshape(steps, -1, GROUP).sum(axis=2).T / (groups * GROUP)
    survival = np.maximum(means[0], 1e-300)
    return np.log(survival), means[1:] / survival


@compiled_fused
def _add_groups(
    alpha: float,
    first_x: float,
    gamma: float,
    most: float,
    step: float,
    growth: Floats,
    counts: Floats,
    work: Floats,
    totals: Floats,
) -> None:
    for group in range(len(growth)):
        for at in range(_SIZE):
            work[at] = 0.0 if _OF_ALPHA <= at < _MOVED else 1.0
        for k in range(len(totals)):
            total = totals[k]
            for path in range(GROUP):
                grown, count, moved = growth[group, k, path], counts[group, k, path], work[_MOVED + path]
                x, decay = first_x * moved, exp_minus((alpha + gamma * count) * step)
                span = step / 2 * (1 + grown * decay)
                share = 1 / (1 + x * span)
                kept = decay * share
                # What the step's log survival loses to a rise in alpha, and in x. On the floor, nothing.
                to_alpha = 0.0 if kept > most else step * share * (1 + x * (step / 2))
                to_x = 0.0 if kept > most else span * share
                kept = most if kept > most else kept
                carried, survival = 1 - to_x * x, work[_SURVIVAL + path] * kept
                of_alpha = work[_OF_ALPHA + path] * carried - to_alpha
                of_x = work[_OF_X + path] * carried - to_x * moved
                of_gamma = work[_OF_GAMMA + path] * carried - to_alpha * count
                work[_SURVIVAL + path], work[_MOVED + path] = survival, moved * grown * kept
                work[_OF_ALPHA + path], work[_OF_X + path], work[_OF_GAMMA + path] = of_alpha, of_x, of_gamma
                total[_SURVIVAL + path] += survival
                total[_OF_ALPHA + path] += survival * of_alpha
                total[_OF_X + path] += survival * of_x
                total[_OF_GAMMA + path] += survival * of_gamma
