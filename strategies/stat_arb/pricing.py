"""Upfronts and their derivatives, equation (8), for any model that is affine in its states."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from backtester.toolkit import Floats, Ints, compiled_in_place, read_only
from data_feeds import ConfigError

GRID = read_only(np.arange(1, 241) / 8)
"""Years to each quarter's middle, where defaults fall, and to its end, where premium is paid."""
_IS_MIDDLE = np.arange(len(GRID)) % 2 == 0
_LARGEST_EXPONENT = 50
# Of the search for implied states.
_MOST_STEPS, _REACH, _FARTHEST, _SETTLED, _KNOWN = 60, 0.03, 20.0, 1e-11, 1e-6


@dataclass(frozen=True, eq=False)
class CurveSample:
    """One firm's curves. Rows are dates.

    Args:
        years: The tenors in years, ascending. Each is a whole number of quarters, up to 30 years.
        upfronts: Decimals of notional that the buyer pays, dates by tenors; NaN where there is no quote.
        discounts: Discount factors, dates by `GRID`.
        coupon: The yearly premium that the upfronts go with, as a decimal.

    Example:
        ```python
        import numpy as np
        from strategies.stat_arb import GRID, CurveSample

        sample = CurveSample(years=[1, 5, 10], upfronts=[[0.001, 0.02, 0.05]], discounts=[np.exp(-0.03 * GRID)])
        ```
    """

    years: Floats
    upfronts: Floats
    discounts: Floats
    coupon: float = 0.01

    def __post_init__(self) -> None:
        for name in ("years", "upfronts", "discounts"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float, order="C"))
        edges = [0.0, *self.years.ravel().tolist()]
        if any(last * 4 % 1 or not first < last <= GRID[-1] for first, last in pairwise(edges)) or len(edges) < 2:
            raise ConfigError(f"Tenors must be ascending whole quarters, up to {GRID[-1]:g} years, not {self.years}.")
        if self.upfronts.shape[1:] != self.years.shape or self.discounts.shape != (len(self.upfronts), len(GRID)):
            raise ConfigError("upfronts must be dates by tenors, and discounts dates by GRID.")

    @cached_property
    def ends(self) -> Ints:
        """How many points of the grid each tenor covers."""
        return np.rint(self.years * 8).astype(np.int64)


class Loadings(NamedTuple):
    """On the grid: survival E1 = exp(a + b @ states), and default density E2 = E1 * (c + d @ states)."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def as_payoffs(self, loss: float, coupon: float) -> "Loadings":
        """The loadings whose E2, discounted and summed, is the upfront."""
        at_default = (loss - coupon / 8) / 4 * _IS_MIDDLE
        return Loadings(self.a, self.b, at_default * self.c - coupon / 4 * ~_IS_MIDDLE, at_default * self.d)


class CurveModel(ABC):
    """A model of the whole curve with one or two states. Its hedges cancel first and second derivatives.

    It is the base of `CIRModel` and `NelsonSiegelModel`. A subclass sets `factors` and `loss`, and defines `loadings`.

    Attributes:
        factors: How many states it has.
        loss: One minus the recovery.
    """

    factors: ClassVar[int]
    loss: float

    @abstractmethod
    def loadings(self) -> Loadings:
        """The arrays `a`, `b`, `c` and `d` on `GRID`, of which `b` and `d` have a row for each state.

        Survival is `exp(a + states @ b)`, and the default density is survival times `c + states @ d`.
        """

    @classmethod
    def legs(cls) -> int:
        """The contracts in one hedged portfolio: one more than there are derivatives."""
        return 1 + cls.factors * (cls.factors + 3) // 2

    def price(self, states: Floats, sample: CurveSample, order: int = 2) -> Floats:
        """Dates by (upfront, first derivatives, then distinct second derivatives) by tenors."""
        a, b, c, d = self._payoffs(sample.coupon)
        states = np.reshape(states, (len(sample.discounts), self.factors))
        weight, payoff = sample.discounts * np.exp(np.minimum(a + states @ b, _LARGEST_EXPONENT)), c + states @ d
        terms = [payoff]
        if order >= 1:
            terms += [b[i] * payoff + d[i] for i in range(self.factors)]
        if order >= 2:
            terms += [b[j] * terms[1 + i] + b[i] * d[j] for i in range(self.factors) for j in range(i, self.factors)]
        return np.asarray((np.array(terms) * weight).cumsum(axis=2)[:, :, sample.ends - 1].transpose(1, 0, 2))

    def implied_states(self, sample: CurveSample, errors: Floats | None = None) -> Floats:
        """Each date's states by least squares, weighted by the tenors' `errors`. NaN where too few are quoted."""
        if self.factors == len(sample.upfronts) == 1:
            a, b, c, d = self._payoffs(sample.coupon)
            scales = np.ones(len(sample.ends)) / (1.0 if errors is None else np.maximum(errors, 1e-9))
            curve = sample.discounts[0], sample.ends, sample.upfronts[0]
            return np.array([[_only_state(a, b[0], c, d[0], *curve, scales)]])
        seen = ~np.isnan(sample.upfronts)
        weights = seen / (1.0 if errors is None else np.maximum(errors, 1e-9))
        quotes = np.where(seen, sample.upfronts, 0.0)
        states = np.zeros((len(quotes), self.factors))
        for _ in range(_MOST_STEPS):
            prices = self.price(states, sample, order=1)
            slopes, misses = prices[:, 1:] * weights[:, None], (quotes - prices[:, 0]) * weights
            normal = slopes @ slopes.transpose(0, 2, 1)
            normal += (1e-12 * np.abs(normal).max(axis=(1, 2), keepdims=True) + 1e-200) * np.eye(self.factors)
            step = np.linalg.solve(normal, slopes @ misses[:, :, None])[:, :, 0]
            reach = _REACH + np.abs(states).max(axis=1, keepdims=True) / 2
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / reach, 1.0)
            states = np.clip(states + step, -_FARTHEST, _FARTHEST)
            if np.abs(step).max() < _SETTLED:
                break
        is_known = (seen.sum(axis=1) >= self.factors) & (np.abs(step).max(axis=1) < _KNOWN)
        return np.where(is_known[:, None], states, np.nan)

    def _payoffs(self, coupon: float) -> Loadings:
        if coupon not in self._by_coupon:
            self._by_coupon[coupon] = self.loadings().as_payoffs(self.loss, coupon)
        return self._by_coupon[coupon]

    @cached_property
    def _by_coupon(self) -> dict[float, Loadings]:
        return {}


@compiled_in_place
def _only_state(
    a: Floats, b: Floats, c: Floats, d: Floats, discounts: Floats, ends: Ints, quotes: Floats, weights: Floats
) -> float:
    """`implied_states` for one factor on one date, as each decision needs it."""
    state = step = 0.0
    for _ in range(_MOST_STEPS):
        price = slope = pull = normal = 0.0
        is_seen = False
        for tenor in range(len(ends)):
            for k in range(ends[tenor - 1] if tenor else 0, ends[tenor]):
                weight = discounts[k] * math.exp(min(a[k] + b[k] * state, _LARGEST_EXPONENT))
                payoff = c[k] + d[k] * state
                price, slope = price + weight * payoff, slope + weight * (b[k] * payoff + d[k])
            if not math.isnan(quotes[tenor]):
                weighted, is_seen = slope * weights[tenor] ** 2, True
                pull, normal = pull + weighted * (quotes[tenor] - price), normal + weighted * slope
        step = pull / (normal * (1 + 1e-12) + 1e-200)
        if not (is_seen and math.isfinite(step)):
            return math.nan
        step /= max(abs(step) / (_REACH + abs(state) / 2), 1.0)
        state = min(max(state + step, -_FARTHEST), _FARTHEST)
        if abs(step) < _SETTLED:
            break
    return state if abs(step) < _KNOWN else math.nan
