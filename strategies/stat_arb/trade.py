"""From a model's derivatives and residuals to a position."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache

import numpy as np

from backtester.toolkit import Bools, Floats, Ints, compiled_in_place, read_only

MOST_TENORS = 14
_WORST_CONDITION = 1e12


def hedged_portfolios(derivatives: Floats, max_ratio: float = np.inf) -> Floats:
    """Tenors by portfolios: one unit of each tenor, plus the neighbours that cancel every derivative.

    `derivatives` has a row for each derivative and a column for each tenor. A portfolio is dropped if its system is
    near singular, or needs a leg above `max_ratio` units.
    """
    legs, count = len(derivatives) + 1, derivatives.shape[1]
    if count < legs:
        return np.zeros((count, 0))
    own, others = np.arange(count), _neighbours(count, legs)
    scaled = derivatives / np.maximum(np.abs(derivatives).max(axis=1, keepdims=True), 1e-300)
    if legs == 3:
        portfolios, sound = np.eye(count), np.empty(count, np.bool_)
        _solve_pairs(np.ascontiguousarray(scaled, float), others, max_ratio + 0.0, portfolios, sound)
        return np.asarray(portfolios[sound].T)
    systems = scaled[:, others].transpose(1, 0, 2)
    singular_values = np.linalg.svd(systems, compute_uv=False)
    sound = singular_values[:, -1] * _WORST_CONDITION > singular_values[:, 0]
    portfolios = np.eye(count)
    portfolios[own[sound, None], others[sound]] = np.linalg.solve(systems[sound], -scaled.T[sound, :, None])[:, :, 0]
    return np.asarray(portfolios[sound & (np.abs(portfolios).max(axis=1) <= max_ratio)].T)


@compiled_in_place
def _solve_pairs(scaled: Floats, others: Ints, max_ratio: float, portfolios: Floats, sound: Bools) -> None:
    """The same for two derivatives, in closed form. The singular values multiply to the determinant."""
    for own in range(len(others)):
        left, right = others[own, 0], others[own, 1]
        a, b, c, d = scaled[0, left], scaled[0, right], scaled[1, left], scaled[1, right]
        determinant, largest = a * d - b * c, (math.hypot(a + d, b - c) + math.hypot(a - d, b + c)) / 2
        of_left = (b * scaled[1, own] - d * scaled[0, own]) / determinant
        of_right = (c * scaled[0, own] - a * scaled[1, own]) / determinant
        portfolios[own, left], portfolios[own, right] = of_left, of_right
        is_regular = abs(determinant) * _WORST_CONDITION > largest * largest
        sound[own] = is_regular and max(1.0, abs(of_left), abs(of_right)) <= max_ratio


@cache
def _neighbours(count: int, legs: int) -> Ints:
    own = np.arange(count)
    window = np.clip(own - legs // 2, 0, count - legs)[:, None] + np.arange(legs)
    others: Ints = window[window != own[:, None]].reshape(count, legs - 1)
    return read_only(others)


def forecast_changes(residuals: Floats, span: int = 4) -> Floats:
    """Equation (27): minus the exponential average of the last `span + 1` changes. A missing change counts as zero."""
    changes = (residuals[1:] - residuals[:-1])[::-1][: span + 1]
    changes[np.isnan(changes)] = 0.0
    rate = 2 / (span + 1)
    return np.asarray(-rate * (1 - rate) ** np.arange(len(changes)) @ changes)


@dataclass(frozen=True)
class Caps:
    net_long: float = np.inf
    net_short: float = np.inf
    gross: float = np.inf

    def apply(self, candidates: Floats) -> Floats:
        """Scale each row down until it fits."""
        net, gross = candidates.sum(axis=1), np.abs(candidates).sum(axis=1)
        room = np.where(net > 0, self.net_long, self.net_short)
        scale = np.minimum(room / np.maximum(np.abs(net), 1e-12), self.gross / np.maximum(gross, 1e-12))
        return np.asarray(candidates * np.minimum(scale, 1.0)[:, None])


def best_position(
    portfolios: Floats,
    forecast: Floats,
    held: Floats | float = 0.0,
    half_spreads: Floats | float = 0.0,
    caps: Caps | None = None,
) -> tuple[Floats, float]:
    """The best long-or-short choice of the portfolios, and its expected gain less the cost of moving to it.

    Unless that is positive the position is flat and scores zero, whatever the exit costs: the online appendix's (12).
    """
    # Transposed, so that sums over the few tenors run along the many candidates.
    candidates = (caps or Caps()).apply((portfolios @ _signs(portfolios.shape[1])).T)
    gains = candidates @ forecast - (np.abs(candidates - held) * half_spreads).sum(axis=1)
    best = int(gains.argmax())
    return (candidates[best], float(gains[best])) if gains[best] > 0 else (np.zeros(len(portfolios)), 0.0)


@cache
def _signs(count: int) -> Floats:
    return read_only((np.arange(2**count) >> np.arange(count)[:, None] & 1) * 2.0 - 1)


class Lots:
    """One contract's position as first-in, first-out lots, for the paper's voluntary trading."""

    def __init__(self, years: float, share: float = 0.02) -> None:
        self.limit_weeks = max(round(share * years * 52), 1)
        self._lots: deque[tuple[int, float]] = deque()
        self._position = 0.0

    def move_to(self, position: float, day: int) -> None:
        change = abs(position) - abs(self._position)
        if position * self._position <= 0:
            self._lots, change = deque(), abs(position)
        if change > 1e-9 * abs(position):
            self._lots.append((day, change))
        while change < 0 and self._lots:
            opened, size = self._lots.popleft()
            change += size
            if change > 0:
                self._lots.appendleft((opened, change))
        self._position = position

    def renew(self, day: int) -> float:
        """The notional that has been held for its limit. It counts as new from today."""
        expired = 0.0
        while self._lots and round((day - self._lots[0][0]) / 7) >= self.limit_weeks:
            expired += self._lots.popleft()[1]
        if expired:
            self._lots.append((day, expired))
        return expired
