"""Quasi-maximum likelihood for the one-factor model."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backtester import SolverError
from backtester.toolkit import Bools, Floats, require_number
from data_feeds import DataError
from strategies.stat_arb.cir import CIRModel
from strategies.stat_arb.kalman import LOSS, MODEL_PARAMETERS, Filtered
from strategies.stat_arb.pricing import CurveModel, CurveSample

EXACT_TENOR = 5.0
FEWEST_WEEKS = 26
_MOST_ITERATIONS = 500
_LOSS_STARTS = np.arange(1, 10) / 10
# The search runs on alpha * loss, kappa, log(sigma^2 * loss), c0 * loss, log loss, log(loss * alpha_p / kappa_p),
# log kappa_p and the errors' logarithms. The data pin down those products far better than the loss rate itself.
_LOWEST = np.array([-0.5, -3.0, np.log(1e-6), -1.0, np.log(0.02), np.log(1e-6), np.log(0.01)])
_HIGHEST = np.array([0.5, 5.0, np.log(4.0), 1.0, np.log(0.99), np.log(2.0), np.log(50.0)])
_TYPICAL = np.array([1e-3, 0.1, 1.0, 5e-3, 1.0, 1.0, 1.0])
_ERROR_RANGE = np.log([1e-6, 1.0])
# The likelihood is zero at a negative state. A steep penalty just above zero lets the search slide along that wall.
_STATE_FLOOR, _STATE_SOFTNESS = 2e-4, 1e-5


@dataclass(frozen=True, eq=False)
class CurveFit:
    """What `fit_cir` and `fit_nelson_siegel` return."""

    model: CurveModel
    """The model, with its fitted parameters."""
    errors: Floats
    """The standard deviation of each tenor's pricing error, in upfront per unit of notional."""
    variance_ratios: Floats
    """The share of each tenor's variance that the model explains."""
    converged: bool
    """False if the search stopped at its limit of iterations, or where no step could be worked out."""
    iterations: int
    log_likelihood: float | None = None
    """None for a fit by least squares."""


def fit_cir(sample: CurveSample, loss: float | None = None) -> CurveFit:
    """Fit weekly curves, with the 5Y priced exactly: nine searches at fixed loss rates, then the best one set free.

    Args:
        sample: At least 26 weeks of each tenor, the 5Y among them.
        loss: Hold the loss rate, one minus the recovery, at this decimal instead.

    Example:
        ```python
        import numpy as np
        from strategies.stat_arb import GRID, CurveSample, fit_cir

        rng = np.random.default_rng(0)
        upfronts = np.outer(0.02 + rng.normal(0, 0.001, 52).cumsum(), [0.2, 1, 1.8]) + rng.normal(0, 2e-4, (52, 3))
        fit = fit_cir(CurveSample([1, 5, 10], upfronts, np.tile(np.exp(-0.03 * GRID), (52, 1))), loss=0.6)
        print(fit.model, fit.variance_ratios)
        ```
    """
    check_sample(sample, loss)
    if EXACT_TENOR not in sample.years:
        raise DataError("The one-factor model prices the 5Y exactly, so it needs that tenor.")
    search = _Search(sample)
    starts = [search.run(search.start(rate), 40, 1e-2, True) for rate in (_LOSS_STARTS if loss is None else [loss])]
    best = min(starts, key=lambda found: found[1])[0]
    point, deviance, converged, iterations = search.run(best, _MOST_ITERATIONS, 1e-3, loss is not None)
    values = search.parameters(point)
    model, errors = CIRModel(*values[:MODEL_PARAMETERS].tolist()), values[MODEL_PARAMETERS:]
    likelihood, states = model.filter(sample, errors)
    if not np.isfinite(deviance + likelihood):
        raise SolverError("The fit failed: no parameters were found that keep the default intensity above zero.")
    return CurveFit(model, errors, variance_ratios(model, states, sample), converged, iterations, likelihood)


def check_sample(sample: CurveSample, loss: float | None) -> None:
    require_number("loss", 0.6 if loss is None else loss, 0.02, 0.99)

    def refuse(is_faulty: Bools | np.bool_, fault: str) -> None:
        if is_faulty.any():
            raise DataError(f"No model can be fitted: the {sample.years[is_faulty.argmax()]:g}Y {fault}.")

    refuse(np.isinf(sample.upfronts).any(axis=0), "has an infinite upfront")
    weeks = np.count_nonzero(~np.isnan(sample.upfronts), axis=0)
    refuse(weeks < FEWEST_WEEKS, f"has fewer than {FEWEST_WEEKS} weeks of quotes")
    refuse(np.nanstd(sample.upfronts, axis=0) <= 1e-10, "quote never changes")


def variance_ratios(model: CurveModel, states: Floats, sample: CurveSample) -> Floats:
    residuals = sample.upfronts - model.price(states, sample, order=0)[:, 0]
    return np.asarray(1 - np.nanvar(residuals, axis=0) / np.nanvar(sample.upfronts, axis=0))


class _Search:
    """Fisher scoring with Levenberg-Marquardt damping, on the filter's innovations and their variances."""

    def __init__(self, sample: CurveSample) -> None:
        self._sample, self._noisy = sample, sample.years != EXACT_TENOR
        count = int(self._noisy.sum())
        self._lowest, self._highest = (
            np.append(edge, [error] * count) for edge, error in zip((_LOWEST, _HIGHEST), _ERROR_RANGE, strict=True)
        )
        self._typical = np.append(_TYPICAL, np.ones(count))
        self._searched = np.flatnonzero(np.append([True] * MODEL_PARAMETERS, self._noisy))

    def start(self, loss: float) -> Floats:
        sample = self._sample
        spreads = np.maximum(sample.coupon + sample.upfronts[:, ~self._noisy] / 4.5, 3e-4)
        errors = np.nanstd(sample.upfronts[:, self._noisy], axis=0) / 2 + 2e-3
        model = [
            0.1 * np.nanmin(spreads),
            -0.1,
            np.log(0.008),
            0.0,
            np.log(loss),
            np.log(0.7 * np.nanmean(spreads)),
            0.0,
        ]
        return np.asarray(np.clip(np.append(model, np.log(errors)), self._lowest, self._highest))

    def parameters(self, point: Floats) -> Floats:
        values = np.zeros(MODEL_PARAMETERS + len(self._noisy))
        grown = np.exp(point)
        loss = grown[LOSS]
        alpha_p = grown[5] * grown[6] / loss
        values[:MODEL_PARAMETERS] = (
            point[0] / loss,
            point[1],
            np.sqrt(grown[2] / loss),
            point[3] / loss,
            loss,
            alpha_p,
            grown[6],
        )
        values[MODEL_PARAMETERS:][self._noisy] = grown[MODEL_PARAMETERS:]
        return values

    def run(self, point: Floats, most: int, tolerance: float, fixed_loss: bool) -> tuple[Floats, float, bool, int]:
        """The point reached, its deviance, whether it converged, and the iterations used."""
        deviance, filtered = self.evaluate(point)
        damping, small_gains = 1.0, 0
        if not np.isfinite(deviance):
            return point, np.inf, False, 0
        for iteration in range(1, most + 1):
            with np.errstate(over="ignore", invalid="ignore"):
                gradient, information = self.derivatives(filtered)
            if not np.isfinite(information).all():
                # A hopeless start can end in a corner of the bounds, where the derivatives overflow.
                return point, deviance, False, iteration
            is_free = ~((point <= self._lowest) & (gradient > 0)) & ~((point >= self._highest) & (gradient < 0))
            is_free[LOSS] &= not fixed_loss
            block = information[is_free][:, is_free]
            while True:
                step, was_solved = np.zeros(len(point)), False
                # Vast derivatives can round the damping away. No step is then taken, and the damping grows.
                with suppress(np.linalg.LinAlgError):
                    step[is_free] = -np.linalg.solve(block + damping * np.eye(len(block)), gradient[is_free])
                    was_solved = True
                trial = np.minimum(np.maximum(point + step * self._typical, self._lowest), self._highest)
                found = self.evaluate(trial)
                if found[0] < deviance:
                    break
                damping *= 5
                if damping > 1e14:
                    return point, deviance, was_solved, iteration
            small_gains = small_gains + 1 if deviance - found[0] < tolerance else 0
            point, (deviance, filtered), damping = trial, found, max(damping / 5, 1e-3)
            if small_gains == 3:
                return point, deviance, True, iteration
        return point, deviance, False, most

    def evaluate(self, point: Floats) -> tuple[float, Filtered]:
        """Minus twice the penalised log-likelihood. The penalty counts as further innovations of unit variance."""
        filtered = Filtered(self.parameters(point), self._sample)
        if not math.isfinite(filtered.likelihood):
            return np.inf, filtered
        penalties = _penalties(filtered)
        return -2 * filtered.likelihood + float(penalties @ penalties), filtered

    def derivatives(self, filtered: Filtered) -> tuple[Floats, Floats]:
        """Half the deviance's gradient, and the Fisher information, in units of each parameter's typical size."""
        gradient, information, of_states = filtered.derivatives()
        penalties = _penalties(filtered)
        if penalties.any():
            of_penalties = of_states * (penalties > 0)[:, None] / -_STATE_SOFTNESS
            gradient, information = gradient + penalties @ of_penalties, information + of_penalties.T @ of_penalties
        chain = self._chain(filtered.parameters)
        return gradient @ chain, chain.T @ information @ chain

    def _chain(self, values: Floats) -> Floats:
        """The derivatives of `parameters`, which are its rows, where they have these values."""
        alpha, _, sigma, c0, loss, alpha_p, _ = values[:MODEL_PARAMETERS].tolist()
        chain = np.zeros((len(values), len(self._searched)))
        chain[self._searched, np.arange(len(self._searched))] = values[self._searched]
        chain[0, 0], chain[1, 1], chain[2, 2], chain[3, 3], chain[5, 6] = 1 / loss, 1, sigma / 2, 1 / loss, alpha_p
        chain[:MODEL_PARAMETERS, LOSS] = -alpha, 0, -sigma / 2, -c0, loss, -alpha_p, 0
        return chain * self._typical


def _penalties(filtered: Filtered) -> Floats:
    return np.maximum(_STATE_FLOOR - filtered.states, 0.0) / _STATE_SOFTNESS
