"""The unscented Kalman filter for the one-factor model, and its exact derivatives, compiled.

The paper's three sigma points lie 0.0017 standard deviations apart. At that distance the transform is, to rounding, the
second-order expansion of the price, with mean U + H2 P / 2 and covariance H1 H1' P + H2 H2' P**2 (1 + phi**2) / 2.
That form needs one pricing a week, not three, and does not lose digits to differences.
"""

import math
from itertools import pairwise

import numpy as np

from backtester.toolkit import Floats, Ints, compiled_fused
from strategies.stat_arb.loadings import SIGMA, VALUE, cir_loadings
from strategies.stat_arb.pricing import GRID, CurveSample

WEEK = 1 / 52
PHI = 0.001
MODEL_PARAMETERS = 7
LOSS, ALPHA_P, KAPPA_P = range(4, MODEL_PARAMETERS)
# Prices depend on the parameters up to the loss rate. Their terms are the derivatives in each of the upfront, of its
# slope and of its curvature, and last the third derivative in the state.
_PRICED = LOSS + 1
_TERMS = 3 * _PRICED + 1
# What the filter keeps of each week, and of each quote before its update.
_PREDICTED, _PREDICTED_VARIANCE, _FILTERED, _FILTERED_VARIANCE = range(4)
_SURPRISE, _SPREAD, _SLOPE, _CURVATURE, _SHOCK, _BEND, _VARIANCE, _JOINT, _BEND_VARIANCE = range(9)
# Where each row starts in the derivatives' workspace. A fixed width shows the compiler that rows do not overlap.
_ROW = len(GRID) // 2 + 16
_D_STATE, _D_PREDICTED, _D_VARIANCE, _D_BEND_VARIANCE, _D_SHOCK, _D_BEND, _D_JOINT = range(0, 7 * _ROW, _ROW)
_D_LEVEL, _D_SLOPE, _D_CURVATURE, _WORK_SIZE = range(7 * _ROW, 11 * _ROW, _ROW)


class Filtered:
    """One pass over a sample. A missing quote gets a zero innovation of unit variance and is not counted.

    `parameters` are alpha, kappa, sigma, c0, loss, alpha_p, kappa_p, then each tenor's error.
    """

    def __init__(self, parameters: Floats, sample: CurveSample) -> None:
        self.parameters, self._sample = parameters, sample
        (weeks, tenors), points = sample.upfronts.shape, int(sample.ends[-1])
        alpha, kappa, sigma, c0, loss, alpha_p, kappa_p = parameters[:MODEL_PARAMETERS].tolist()
        self._loadings = cir_loadings(alpha, kappa, sigma, c0, points)
        self._at_default, self._payoffs = (loss - sample.coupon / 8) / 4, self._loadings[VALUE].copy()
        self._payoffs[2:] *= self._at_default
        self._payoffs[2, 1::2], self._payoffs[3, 1::2] = -sample.coupon / 4, 0.0
        kept, mean = math.exp(-kappa_p * WEEK), alpha_p / kappa_p
        self._dynamics = kept, mean, sigma**2 * (1 - kept) / kappa_p, mean * sigma**2 / (2 * kappa_p)
        self._weights = np.empty((weeks, points))
        self._weeks = np.empty((weeks, _FILTERED_VARIANCE + 1))
        self._quotes = np.empty((weeks, tenors, _BEND_VARIANCE + 1))
        data = sample.upfronts, sample.discounts, sample.ends
        outputs = np.empty((3, points)), self._weights, self._weeks, self._quotes
        self.likelihood = _run(*self._dynamics, parameters[MODEL_PARAMETERS:], self._payoffs, *data, *outputs)
        self.states: Floats = self._weeks[:, _FILTERED]
        self.surprises: Floats = self._quotes[:, :, _SURPRISE]
        self.variances: Floats = self._quotes[:, :, _SPREAD]

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """In the parameters: minus the log-likelihood's gradient, the Fisher information, and the states' gradients."""
        parameters, (kept, mean, noise, first_variance) = self.parameters, self._dynamics
        sigma, kappa_p, count = float(parameters[SIGMA]), float(parameters[KAPPA_P]), len(parameters)
        of_dynamics = np.zeros((4, count))
        of_dynamics[2:, SIGMA] = 2 * noise / sigma, 2 * first_variance / sigma
        of_dynamics[1::2, ALPHA_P] = 1 / kappa_p, sigma**2 / (2 * kappa_p**2)
        of_noise = (sigma**2 * WEEK * kept - noise) / kappa_p
        of_dynamics[:, KAPPA_P] = -WEEK * kept, -mean / kappa_p, of_noise, -2 * first_variance / kappa_p
        scores, rows = np.zeros((2, *self.surprises.shape)), np.zeros((2, *self.surprises.shape, count))
        of_states = np.empty((len(self.states), count))
        passed = self._sample.upfronts, self._price_terms(), self._weeks, self._quotes
        outputs = np.zeros(_WORK_SIZE), scores, rows, of_states
        _differentiate(*self._dynamics, of_dynamics, parameters[MODEL_PARAMETERS:], *passed, *outputs)
        rows = rows.reshape(-1, count)
        return scores.ravel() @ rows, rows.T @ rows, of_states

    def _price_terms(self) -> Floats:
        """What each tenor adds to the terms: tenors by weeks by (three powers of the state by `_TERMS`).

        A term is a sum of the pass's weights times a quadratic in the state, so products of matrices give all weeks.
        """
        ends, columns = self._sample.ends.tolist(), np.empty((self._weights.shape[1], 3 * _TERMS))
        _fill_quadratics(self._loadings, self._payoffs, self._at_default, columns)
        sums = np.empty((len(ends), len(self._weights), 3 * _TERMS))
        for tenor, (first, stop) in enumerate(pairwise([0, *ends])):
            np.matmul(self._weights[:, first:stop], columns[first:stop], out=sums[tenor])
        return sums


@compiled_fused
def _fill_quadratics(loadings: Floats, payoffs: Floats, at_default: float, out: Floats) -> None:
    for k in range(len(out)):
        b, c, d, is_middle = payoffs[1, k], payoffs[2, k], payoffs[3, k], 1 - (k & 1)
        for p in range(_PRICED):
            if p == LOSS:
                constant, linear = is_middle * loadings[VALUE, 2, k] / 4, is_middle * loadings[VALUE, 3, k] / 4
                square = 0.0
            else:
                of_a, of_b, paid = loadings[p, 0, k], loadings[p, 1, k], is_middle * at_default
                constant, linear = of_a * c + paid * loadings[p, 2, k], of_a * d + of_b * c + paid * loadings[p, 3, k]
                square = of_b * d
            for at in range(p, 3 * _PRICED, _PRICED):
                out[k, at], out[k, _TERMS + at], out[k, 2 * _TERMS + at] = constant, linear, square
                constant, linear, square = b * constant + linear, b * linear + 2 * square, b * square
        out[k, _TERMS - 1], out[k, 2 * _TERMS - 1] = b * b * (b * c + 3 * d), b * b * b * d
        out[k, 3 * _TERMS - 1] = 0.0


@compiled_fused
def _run(
    kept: float,
    mean: float,
    noise: float,
    variance: float,
    errors: Floats,
    payoffs: Floats,
    upfronts: Floats,
    discounts: Floats,
    ends: Ints,
    parts: Floats,
    weights: Floats,
    weeks: Floats,
    quotes: Floats,
) -> float:
    """Returns the log-likelihood, and fills the last three arrays. `parts` is a workspace."""
    state, likelihood = mean, 0.0
    for week in range(len(upfronts)):
        variance = kept * kept * variance + noise * (mean * (1 - kept) / 2 + kept * (state if state > 0 else 0.0))
        state = mean + kept * (state - mean)
        weeks[week, _PREDICTED], weeks[week, _PREDICTED_VARIANCE] = state, variance

        # The exponential is a series and squaring, which the compiler can vectorise. Short loops overlap best.
        for k in range(weights.shape[1]):
            x = payoffs[0, k] + payoffs[1, k] * state
            x = (-40.0 if x < -40 else 20.0 if x > 20 else x) * (1 / 64)
            square = x * x
            fourth = square * square
            low = (1 / 2 + x * (1 / 6)) + square * (1 / 24 + x * (1 / 120))
            high = (1 / 720 + x * (1 / 5040)) + square * (1 / 40320 + x * (1 / 362880)) + fourth * (1 / 3628800)
            weights[week, k] = x + square * (low + fourth * high)
        for k in range(weights.shape[1]):
            excess = weights[week, k]
            for _ in range(3):
                excess *= 2 + excess
            factor = 1 + excess
            for _ in range(3):
                factor *= factor
            weights[week, k] = discounts[week, k] * factor
        for k in range(weights.shape[1]):
            weight, b, d = weights[week, k], payoffs[1, k], payoffs[3, k]
            payoff = payoffs[2, k] + d * state
            first = b * payoff + d
            parts[0, k], parts[1, k], parts[2, k] = weight * payoff, weight * first, weight * b * (first + d)

        # The covariance has rank two plus a diagonal, so the quotes can update two hidden shocks one at a time.
        level = slope = curvature = shock = bend = joint = 0.0
        predicted, bend_variance, product = variance, variance * variance * (1 + PHI * PHI) / 2, 1.0
        for tenor in range(len(ends)):
            for quarter in range(np.uint64(ends[tenor - 1] >> 1 if tenor else 0), np.uint64(ends[tenor] >> 1)):
                middle = quarter + quarter
                end = middle + np.uint64(1)
                level += parts[0, middle] + parts[0, end]
                slope += parts[1, middle] + parts[1, end]
                curvature += parts[2, middle] + parts[2, end]
            quote = quotes[week, tenor]
            quote[_SURPRISE], quote[_SPREAD], quote[_SLOPE], quote[_CURVATURE] = 0.0, 1.0, slope, curvature
            if math.isnan(upfronts[week, tenor]):
                continue
            quote[_SHOCK], quote[_BEND] = shock, bend
            quote[_VARIANCE], quote[_JOINT], quote[_BEND_VARIANCE] = variance, joint, bend_variance
            with_shock, with_bend = variance * slope + joint * curvature, joint * slope + bend_variance * curvature
            spread = slope * with_shock + curvature * with_bend
            spread = (0.0 if spread < 0 else spread) + errors[tenor] * errors[tenor]
            surprise = upfronts[week, tenor] - (level + curvature * predicted / 2) - slope * shock - curvature * bend
            shock, bend = shock + with_shock / spread * surprise, bend + with_bend / spread * surprise
            variance, joint = variance - with_shock * with_shock / spread, joint - with_shock * with_bend / spread
            bend_variance -= with_bend * with_bend / spread
            quote[_SURPRISE], quote[_SPREAD] = surprise, spread
            likelihood -= surprise * surprise / spread / 2
            product *= 2 * math.pi * spread
        likelihood -= math.log(product) / 2
        state, variance = state + shock, 0.0 if variance < 0 else variance
        weeks[week, _FILTERED], weeks[week, _FILTERED_VARIANCE] = state, variance
    return likelihood


@compiled_fused
def _differentiate(
    kept: float,
    mean: float,
    noise: float,
    variance: float,
    of_dynamics: Floats,
    errors: Floats,
    upfronts: Floats,
    terms: Floats,
    weeks: Floats,
    quotes: Floats,
    work: Floats,
    scores: Floats,
    rows: Floats,
    of_states: Floats,
) -> None:
    """`_run`, line by line. A name that starts with d is the derivative of `_run`'s in parameter p.

    Each quote fills two `rows`, for its innovation and its log variance, scaled so that their squares are information.
    """
    state, count = mean, of_states.shape[1]
    for p in range(count):
        work[_D_STATE + p], work[_D_VARIANCE + p] = of_dynamics[1, p], of_dynamics[3, p]
    for week in range(len(upfronts)):
        above, carried = (state, kept) if state > 0 else (0.0, 0.0)
        predicted, is_held = weeks[week, _PREDICTED_VARIANCE], variance == 0
        for p in range(count):
            d_kept, d_mean, d_state = of_dynamics[0, p], of_dynamics[1, p], work[_D_STATE + p]
            d_variance = (
                2 * kept * d_kept * variance
                + (0.0 if is_held else kept * kept * work[_D_VARIANCE + p])
                + of_dynamics[2, p] * (mean * (1 - kept) / 2 + kept * above)
                + noise * (d_mean * (1 - kept) / 2 + d_kept * (above - mean / 2) + carried * d_state)
            )
            work[_D_STATE + p] = d_mean * (1 - kept) + d_kept * (state - mean) + kept * d_state
            work[_D_PREDICTED + p] = work[_D_VARIANCE + p] = d_variance
            work[_D_BEND_VARIANCE + p] = predicted * d_variance * (1 + PHI * PHI)
            work[_D_SHOCK + p] = work[_D_BEND + p] = work[_D_JOINT + p] = 0.0
            work[_D_LEVEL + p] = work[_D_SLOPE + p] = work[_D_CURVATURE + p] = 0.0
        state, third = weeks[week, _PREDICTED], 0.0

        for tenor in range(len(errors)):
            term, quote = terms[tenor, week], quotes[week, tenor]
            for at in range(_TERMS - 1):
                added = term[at] + state * (term[_TERMS + at] + state * term[2 * _TERMS + at])
                work[_D_LEVEL + at // _PRICED * _ROW + at % _PRICED] += added
            third += term[_TERMS - 1] + state * term[2 * _TERMS - 1]
            if math.isnan(upfronts[week, tenor]):
                continue
            slope, curvature, shock, bend = quote[_SLOPE], quote[_CURVATURE], quote[_SHOCK], quote[_BEND]
            variance, joint, bend_variance = quote[_VARIANCE], quote[_JOINT], quote[_BEND_VARIANCE]
            surprise, precision = quote[_SURPRISE], 1 / quote[_SPREAD]
            with_shock, with_bend = variance * slope + joint * curvature, joint * slope + bend_variance * curvature
            to_shock, to_bend, per_deviation = with_shock * precision, with_bend * precision, math.sqrt(precision)
            scores[0, week, tenor] = surprise * per_deviation
            scores[1, week, tenor] = (1 - surprise * surprise * precision) * math.sqrt(0.5)
            own, d_own = MODEL_PARAMETERS + tenor, 2 * errors[tenor]
            for p in range(count):
                d_state, d_shock, d_bend = work[_D_STATE + p], work[_D_SHOCK + p], work[_D_BEND + p]
                d_variance, d_joint = work[_D_VARIANCE + p], work[_D_JOINT + p]
                d_slope = work[_D_SLOPE + p] + curvature * d_state
                d_curvature = work[_D_CURVATURE + p] + third * d_state
                d_level = work[_D_LEVEL + p] + slope * d_state
                d_level += (d_curvature * predicted + curvature * work[_D_PREDICTED + p]) / 2
                d_with_shock = d_variance * slope + variance * d_slope + d_joint * curvature + joint * d_curvature
                d_with_bend = d_joint * slope + joint * d_slope
                d_with_bend += work[_D_BEND_VARIANCE + p] * curvature + bend_variance * d_curvature
                d_spread = d_slope * with_shock + slope * d_with_shock + (d_own if p == own else 0.0)
                d_spread += d_curvature * with_bend + curvature * d_with_bend
                d_surprise = -d_level - d_slope * shock - slope * d_shock - d_curvature * bend - curvature * d_bend
                d_to_shock = (d_with_shock - to_shock * d_spread) * precision
                d_to_bend = (d_with_bend - to_bend * d_spread) * precision
                work[_D_SHOCK + p] = d_shock + d_to_shock * surprise + to_shock * d_surprise
                work[_D_BEND + p] = d_bend + d_to_bend * surprise + to_bend * d_surprise
                work[_D_VARIANCE + p] = d_variance - d_to_shock * with_shock - to_shock * d_with_shock
                work[_D_JOINT + p] = d_joint - d_to_shock * with_bend - to_shock * d_with_bend
                work[_D_BEND_VARIANCE + p] -= d_to_bend * with_bend + to_bend * d_with_bend
                rows[0, week, tenor, p] = d_surprise * per_deviation
                rows[1, week, tenor, p] = d_spread * (precision * math.sqrt(0.5))
        for p in range(count):
            of_states[week, p] = work[_D_STATE + p] = work[_D_STATE + p] + work[_D_SHOCK + p]
        state, variance = weeks[week, _FILTERED], weeks[week, _FILTERED_VARIANCE]
