"""The paper's iterative calibration: each name in turn, given the defaults that the others' last parameters produce."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from backtester.toolkit import (
    Floats,
    Ints,
    cached,
    in_order,
    in_threads,
    labels_of,
    progress,
    require_choice,
    require_number,
    rows_in_order,
)
from data_feeds import ConfigError, DataError
from strategies.equity_credit.least_squares import solve_in_boxes
from strategies.equity_credit.paths import counts_without
from strategies.equity_credit.pricer import BLOCKS, Economy, Intensities, paths_per_block
from strategies.equity_credit.survival import GROUP, log_survival

PARAMETERS = ("alpha", "beta", "gamma")
FEWEST_QUOTES = 3
# Quotes can hardly tell alpha from beta / S when 1 / S has little drift. This pull towards an even split settles that
# case; it is worth a hundredth of a basis point against a typical quote.
_PULL = 1e-3
# Changes below this would make a parameter that is held on a bound look significant.
_SOLVER_NOISE = 1e-8
# An imaginary step this small carries exact derivatives through the legs' formulas.
_IMAGINARY = 1e-30


@dataclass(frozen=True, eq=False)
class QuoteDay:
    """One day's market, as `calibrate` takes it.

    Args:
        economy: That day's stock prices, covariance and rate.
        years: The time to each quoted maturity.
        spreads: Par spreads as decimal continuous premium rates, names by maturities; NaN where missing.

    Example:
        ```python
        import numpy as np
        from strategies.equity_credit import Economy, QuoteDay

        economy = Economy(stocks=[40], covariance=[[0.09]], rate=0.03)
        day = QuoteDay(economy, np.array([1.0, 5.0, 10.0]), np.array([[0.006, 0.008, 0.009]]))
        ```
    """

    economy: Economy
    years: Floats
    spreads: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns."""

    intensities: Intensities
    """The averages over the days."""
    daily: Floats
    """Days by (alpha, beta, gamma) by names."""
    convergence: pd.DataFrame
    """By step: the largest and the summed change of each parameter from the step before, averaged over the days."""
    pricing_errors: Floats
    """Model less quoted spread: days by names by maturities."""
    unsettled: list[tuple[int, int]]
    """For each day that did not converge, its position and that of the name that still moved most."""
    upfront_errors: Floats | None = None
    """`pricing_errors` as prices per unit of notional."""

    @property
    def p_values(self) -> Floats:
        """One-sided, of each average against zero, as in the paper: (alpha, beta, gamma) by names.

        They treat the days as independent, which flatters them. NaN with a single day, and for a parameter that is
        held on a bound other than zero.
        """
        from scipy.special import ndtr

        if len(self.daily) < 2:
            return np.full(self.daily.shape[1:], np.nan)
        means, deviations = self.daily.mean(axis=0), self.daily.std(axis=0, ddof=1)
        errors = np.maximum(deviations, _SOLVER_NOISE) / math.sqrt(len(self.daily))
        is_held = (deviations < _SOLVER_NOISE) & (np.abs(means) > 100 * _SOLVER_NOISE)
        return np.where(is_held, np.nan, ndtr(-means / errors))


def calibrate(
    days: Sequence[QuoteDay],
    losses: ArrayLike = 0.6,
    *,
    tolerance: float = 0.01,
    max_steps: int = 15,
    floor: float = 1e-4,
    paths: int = 2048,
    steps_per_year: int = 4,
    seed: int = 0,
    calibrate_to: Literal["prices", "spreads"] = "prices",
    min_alpha: float | None = None,
    fixed: pd.DataFrame | Floats | None = None,
) -> Calibration:
    """Calibrate each day until the summed change of all parameters is below `tolerance`, and average the days.

    Args:
        days: The markets to fit. Each name that is fitted needs three spreads on every day.
        losses: One minus the recovery: one decimal, or one for each name.
        tolerance: A day is done when all its parameters together change by less in one step.
        max_steps: The most steps for one day.
        floor: The lowest yearly intensity.
        paths: How many paths are simulated.
        steps_per_year: Of the simulation.
        seed: Of the simulation.
        calibrate_to: Whose squared errors to minimise. Prices weigh a maturity by its annuity.
        min_alpha: A floor on each fitted alpha.
        fixed: Names by (alpha, beta, gamma), with a row of NaN for each name to fit. The others keep these values and
            need no quotes, and their defaults count in the fit.

    Example:
        ```python
        import numpy as np
        from strategies.equity_credit import Economy, QuoteDay, calibrate

        economy = Economy(stocks=[40, 20], covariance=[[0.09, 0.02], [0.02, 0.16]], rate=0.03)
        spreads = np.array([[0.006, 0.008, 0.009], [0.015, 0.019, 0.02]])
        found = calibrate([QuoteDay(economy, np.array([1.0, 5.0, 10.0]), spreads)], paths=256)
        print(found.intensities, found.pricing_errors)
        ```
    """
    check_objective(calibrate_to, min_alpha)
    require_number("max_steps", max_steps, 2, whole=True)
    require_number("tolerance", tolerance, 0)
    size = paths_per_block(paths, seed, steps_per_year)
    held = _held(fixed, days[0].economy) if days else np.empty((0, len(PARAMETERS)))
    free = np.isnan(held[:, 0])
    if not days or any((np.count_nonzero(day.spreads[free] > 0, axis=1) < FEWEST_QUOTES).any() for day in days):
        raise DataError(f"Calibration needs at least one day, with {FEWEST_QUOTES} spreads above zero for every name.")
    losses = in_order(losses, labels_of(days[0].economy.stocks), "losses", "stocks")
    lost = np.zeros(len(days[0].spreads)) + np.asarray(losses)
    settings = (floor, size, 1 / steps_per_year, seed, calibrate_to, min_alpha, held)
    fits = []
    for day in progress(days, len(days), "Calibration"):
        inputs = (day.economy.stocks, day.economy.covariance, day.economy.rate, day.years, day.spreads, lost, *settings)

        def iterate(day: QuoteDay = day) -> dict[str, Any]:
            return _Day(day, lost, *settings).iterate(tolerance, max_steps)

        fits.append(cached("equity-credit-2", (*inputs, tolerance, max_steps), iterate))

    daily = np.array([fit["parameters"] for fit in fits])
    # A day that has converged changes no more.
    changes = np.zeros((len(fits), max(len(fit["changes"]) for fit in fits), *daily.shape[1:]))
    for row, fit in zip(changes, fits, strict=True):
        row[: len(fit["changes"])] = fit["changes"]
    table = np.hstack([changes.max(axis=3).mean(axis=0), changes.sum(axis=3).mean(axis=0)])
    labels = [f"{how} {name}" for how in ("largest", "summed") for name in PARAMETERS]
    convergence = pd.DataFrame(table, pd.Index(np.arange(len(table)) + 2, name="step"), labels)
    convergence["total"] = table[:, 3:].sum(axis=1)
    last_changes = [np.array(fit["changes"][-1]).sum(axis=0) for fit in fits]
    unsettled = [(day, int(last.argmax())) for day, last in enumerate(last_changes) if last.sum() >= tolerance]
    errors = np.array([fit["spreads"] for fit in fits]) - np.array([day.spreads for day in days])
    alpha, beta, gamma = daily.mean(axis=0)
    upfronts = errors * np.array([fit["annuities"] for fit in fits])
    return Calibration(Intensities(alpha, beta, gamma, floor), daily, convergence, errors, unsettled, upfronts)


def check_objective(calibrate_to: str, min_alpha: float | None) -> None:
    require_choice("calibrate_to", calibrate_to, ("prices", "spreads"))
    require_number("min_alpha", 0 if min_alpha is None else min_alpha, -1, 1)


def _held(fixed: pd.DataFrame | Floats | None, economy: Economy) -> Floats:
    shape, labels = (len(economy.stocks), len(PARAMETERS)), labels_of(economy.stocks)
    if isinstance(fixed, pd.DataFrame):
        fixed = fixed.reindex(columns=list(PARAMETERS)) if set(PARAMETERS) <= set(fixed) else np.empty(0)
        fixed = fixed if labels is None else rows_in_order(fixed, labels, "fixed", "stocks")
    held = np.full(shape, np.nan) if fixed is None else np.array(fixed, dtype=float)
    if (
        held.shape != shape
        or not (np.isnan(held).all(axis=1) | np.isfinite(held).all(axis=1) & (held[:, 1] >= 0)).all()
    ):
        raise ConfigError("fixed needs a row for each name: all NaN, or alpha, a beta of at least zero, and gamma.")
    return held


class _Day:
    def __init__(
        self,
        day: QuoteDay,
        losses: Floats,
        floor: float,
        size: int,
        step: float,
        seed: int,
        calibrate_to: str,
        min_alpha: float | None,
        held: Floats,
    ) -> None:
        self._day, self._losses, self._floor, self._step = day, losses, floor, step
        self._to_spreads, self._free = calibrate_to == "spreads", np.isnan(held[:, 0])
        steps = math.ceil(max(day.years) / step)
        blocks = [day.economy.draw(seed, block, size, steps, step) for block in range(BLOCKS)]
        growth, thresholds = (np.concatenate(part) for part in zip(*blocks, strict=True))
        self._growth, self._thresholds = (part.reshape(-1, GROUP, *part.shape[1:]) for part in (growth, thresholds))
        # Names by groups by steps by paths.
        self._own_growth = np.ascontiguousarray(self._growth.transpose(3, 0, 2, 1))
        self._counts = np.zeros(self._own_growth.shape)
        # Each name's unknowns are alpha, beta / S and gamma, in units of its widest quote's hazard rate.
        self._units = np.maximum(np.nan_to_num(day.spreads).max(axis=1) / losses, 2 * floor)
        self._lowest_alphas = np.maximum((-np.inf if min_alpha is None else min_alpha) / self._units, -1.0)
        self._points = held / self._units[:, None]
        self._points[:, 1] /= day.economy.stocks
        self._points[self._free] = 0.3, 0.3, 0.0
        self._points[self._free, 0] = np.maximum(self._lowest_alphas[self._free], 0.3)

    def iterate(self, tolerance: float, max_steps: int) -> dict[str, Any]:
        names, changes = len(self._losses), []
        self._fit(with_gamma=False)
        for _ in range(max_steps - 1):
            before = self._parameters()
            self._simulate_defaults(before)
            self._fit(with_gamma=names > 1)
            changes.append(np.abs(self._parameters() - before))
            if changes[-1].sum() < tolerance:
                break
        protection, annuity = (leg[:, 0].real for leg in self._legs(np.arange(names), self._points))
        return {
            "parameters": self._parameters().tolist(),
            "changes": np.array(changes).tolist(),
            "spreads": (protection / annuity).tolist(),
            "annuities": annuity.tolist(),
        }

    def _parameters(self) -> Floats:
        parameters = self._points.T * self._units
        parameters[1] *= self._day.economy.stocks
        return np.asarray(parameters)

    def _simulate_defaults(self, parameters: Floats) -> None:
        model = self._day.economy.model(
            Intensities(parameters[0], parameters[1], parameters[2], self._floor), self._step
        )

        def work(first: int, stop: int) -> None:
            for group in range(first, stop):
                self._counts[:, group] = counts_without(model, self._growth[group], self._thresholds[group])

        in_threads(work, len(self._growth))

    def _legs(self, names: Ints, points: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Protection and annuity: names by unknowns by maturities, each with an imaginary step in that unknown."""
        step, years, rate, units = self._step, self._day.years, self._day.economy.rate, self._units[names, None]
        steps = self._own_growth.shape[2]
        logs = np.zeros((len(names), len(PARAMETERS), steps + 1), complex)

        def work(first: int, stop: int) -> None:
            for at in range(first, stop):
                paths = self._own_growth[names[at]], self._counts[names[at]]
                values, slopes = log_survival(points[at] * units[at], self._floor, step, *paths)
                logs[at, :, 1:] = values + 1j * _IMAGINARY * units[at] * slopes

        in_threads(work, len(names), smallest=4)
        times, hazard = np.arange(steps) * step, -np.diff(logs) / step
        whole = np.minimum((years / step).astype(int), steps - 1)
        risky, decay = np.exp(logs[..., :-1] - rate * times), hazard + rate + 1e-14
        annuity = -risky * np.expm1(-decay * step) / decay
        rest = -risky[..., whole] * np.expm1(-decay[..., whole] * (years - times[whole])) / decay[..., whole]
        is_before = np.arange(steps)[:, None] < whole
        protection = (annuity * hazard) @ is_before + rest * hazard[..., whole]
        return self._losses[names, None, None] * protection, annuity @ is_before + rest

    def _misses(self, names: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Names by errors, and their derivatives: names by unknowns by errors."""
        (protection, annuity), spreads = self._legs(names, points), self._day.spreads[names, None]
        errors = np.where(np.isnan(spreads), 0.0, protection - spreads * annuity) / self._units[names, None, None]
        pull = _PULL * ((points[:, 1] - points[:, 0])[:, None] + 1j * _IMAGINARY * np.array([-1, 1, 0]))
        misses = np.dstack([errors / annuity if self._to_spreads else errors, pull])
        return misses[:, 0].real, misses.imag / _IMAGINARY

    def _fit(self, with_gamma: bool) -> None:
        names = np.flatnonzero(self._free)
        lowest = np.tile([0.0, 0.0, -0.5 * with_gamma], (len(names), 1))
        highest = np.tile([2.0, 2.0, 20.0 * with_gamma], (len(names), 1))
        lowest[:, 0] = self._lowest_alphas[names]
        highest[:, 0] = np.maximum(2.0, lowest[:, 0] + 1)
        self._points[names] = solve_in_boxes(
            lambda rows, points: self._misses(names[rows], points), self._points[names], lowest, highest
        )
