from dataclasses import astuple, replace
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from data_feeds import DataError
from strategies.stat_arb import GRID, CIRModel, CurveSample, NelsonSiegelModel, fit_cir, fit_nelson_siegel
from strategies.stat_arb.estimation import _Search
from strategies.stat_arb.trade import Caps, Lots, best_position, forecast_changes, hedged_portfolios
from tests.strategies.stat_arb.curve_oracles import (
    ERRORS,
    MEDIAN_FIRM,
    YEARS,
    filterpy_likelihood,
    plain_pricer,
    simulate_sample,
)

FLAT = CurveSample(YEARS, np.zeros((1, 9)), np.exp(-0.03 * GRID)[None])
TWO_FACTOR = NelsonSiegelModel(beta1=0.01, beta2=0.02, lambda1=0.3, lambda2=0.5)

# The AMR example of the paper's online appendix.
AMR_PORTFOLIOS = np.diag([1.0] * 9) + np.diag([-0.61, -0.48, -0.14, 0.25, -0.64, -0.32, -0.40, -1.66], 1)
AMR_PORTFOLIOS += np.diag([-1.64, -0.57, -0.63, -0.97, -1.50, -0.29, -0.67, -0.60], -1)
AMR_PORTFOLIOS[2, 0], AMR_PORTFOLIOS[6, 8] = 0.93, 0.66
AMR_H1 = [0.48, 0.65, 0.63, 0.51, 0.44, 0.38, 0.32, 0.30, 0.28]
AMR_H2 = [-0.54, -1.50, -2.07, -2.15, -1.92, -1.63, -1.36, -1.24, -1.15]
AMR_FORECAST = np.array([4, 4, 1, 0, 11, 2, -5, 3, 3]) / 1000


def test_reference_values():
    """From an independent program, at the paper's median parameters."""
    loadings = MEDIAN_FIRM.loadings()
    assert (loadings.b[0, 39], loadings.d[0, 39]) == pytest.approx((-7.3287046, 1.8359682), abs=5e-8)
    upfronts = MEDIAN_FIRM.price([0.012], FLAT)[0, 0, [0, 3, 5, 8]]
    assert upfronts == pytest.approx([-0.00379867, 0.00065797, 0.02929892, 0.08415586], abs=5e-9)


@pytest.mark.parametrize(("kappa", "sigma"), [(-0.5, 0.01), (-0.189, 0.143), (2.0, 0.02), (0.0, 0.6)])
def test_the_closed_forms_solve_their_differential_equations(kappa, sigma):
    def slopes(_, y):
        return [
            0.002 * y[1] - 0.001,
            -1 - kappa * y[1] + sigma**2 * y[1] ** 2 / 2,
            0.002 * y[3],
            (sigma**2 * y[1] - kappa) * y[3],
        ]

    expected = solve_ivp(slopes, (0, 30), [0, 0, 0.001, 1], t_eval=GRID, rtol=1e-11, atol=1e-13, method="DOP853").y
    loadings = replace(MEDIAN_FIRM, kappa=kappa, sigma=sigma, c0=0.001).loadings()
    np.testing.assert_allclose(np.vstack(loadings), expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(("model", "state"), [(MEDIAN_FIRM, [0.012]), (TWO_FACTOR, [0.03, -0.01])])
def test_derivatives_match_finite_differences(model, state):
    steps = np.eye(len(state)) * 1e-6
    slopes = [(model.price(state + step, FLAT) - model.price(state - step, FLAT))[0] / 2e-6 for step in steps]
    pairs = [(i, j) for i in range(len(state)) for j in range(i, len(state))]
    expected = [slope[0] for slope in slopes] + [slopes[i][1 + j] for i, j in pairs]
    np.testing.assert_allclose(model.price(state, FLAT)[0, 1:], expected, rtol=1e-6)


def test_two_factors_with_a_flat_curve_are_a_constant_hazard():
    constant = replace(MEDIAN_FIRM, alpha=0, c0=0.03, loss=0.6)
    flat = replace(TWO_FACTOR, beta1=0, beta2=0).price([0.03, 0], FLAT)[0, 0]
    np.testing.assert_allclose(flat, plain_pricer(constant, YEARS)(0, FLAT.discounts[0]))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_filter_agrees_with_filterpy(missing):
    sample = simulate_sample(1, 60)
    sample.upfronts[np.random.default_rng(0).random((60, 9)) < missing] = np.nan
    sample.upfronts[20 : 20 + int(10 * missing)] = np.nan
    model = replace(MEDIAN_FIRM, kappa=-0.18, c0=-0.001)
    likelihood, states = model.filter(sample, ERRORS)
    expected, expected_states = filterpy_likelihood(model, sample, ERRORS)
    assert likelihood == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(states, expected_states, atol=1e-8)


@pytest.mark.parametrize(("kappa", "c0"), [(-0.19, 0.0), (0.2, -0.002), (-0.19, 0.006)])
def test_the_searchs_gradient_matches_finite_differences(kappa, c0):
    """The last case has states below their floor, so that the penalty counts."""
    sample = simulate_sample(1, 60)
    sample.upfronts[np.random.default_rng(0).random((60, 9)) < 0.2] = np.nan
    search = _Search(sample)
    point = search.start(0.4)
    point[[1, 3]] = kappa, c0
    filtered = search.evaluate(point)[1]
    assert (filtered.states.min() < 0) == (c0 > 0)
    nudges = np.diag(search._typical * 1e-6)
    expected = [(search.evaluate(point + nudge)[0] - search.evaluate(point - nudge)[0]) / 4e-6 for nudge in nudges]
    np.testing.assert_allclose(search.derivatives(filtered)[0], expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("missing", [[], [0, 3, 8]])
def test_one_dates_state_is_that_found_with_other_dates(missing):
    sample = simulate_sample(2, 5)
    sample.upfronts[:, missing] = np.nan
    alone = replace(sample, upfronts=sample.upfronts[:1], discounts=sample.discounts[:1])
    np.testing.assert_allclose(*(MEDIAN_FIRM.implied_states(each, ERRORS)[0] for each in (alone, sample)), rtol=1e-9)


def test_a_negative_state_has_no_likelihood():
    assert replace(MEDIAN_FIRM, c0=0.05).filter(simulate_sample(1, 30), ERRORS)[0] == -np.inf


@pytest.mark.parametrize("seed", range(2))
def test_parameters_are_recovered(seed):
    truth = replace(MEDIAN_FIRM, alpha_p=0.03)
    sample = simulate_sample(seed, 300, truth)
    sample.upfronts[np.random.default_rng(seed).random((300, 9)) < 0.1] = np.nan
    fit = fit_cir(sample)
    assert fit.converged
    assert fit.log_likelihood >= truth.filter(sample, ERRORS)[0]
    assert (fit.model.kappa, fit.model.sigma, fit.model.loss) == pytest.approx((-0.189, 0.143, 0.428), rel=0.05)
    assert (fit.model.alpha, fit.model.c0) == pytest.approx((0.002, 0), abs=5e-4)
    np.testing.assert_allclose(fit.errors, ERRORS, rtol=0.2)
    assert fit.variance_ratios.min() > 0.9

    def cost(change):
        return -max(CIRModel(*(astuple(fit.model) + change * scale)).filter(sample, fit.errors)[0], -1e9)

    scale = np.array([1e-5, 1e-3, 1e-3, 1e-5, 1e-3, 1e-3, 1e-2])
    assert (
        -minimize(cost, np.zeros(7), method="Nelder-Mead", options={"initial_simplex": np.eye(8, 7)}).fun
        < fit.log_likelihood + 0.05
    )


def test_the_two_factor_fit_recovers_its_curves():
    rng = np.random.default_rng(0)
    states = np.array([0.03, -0.01]) + rng.normal(0, 1e-3, (40, 2)).cumsum(axis=0)
    blank = CurveSample(YEARS, np.zeros((40, 9)), np.repeat(FLAT.discounts, 40, axis=0))
    sample = replace(blank, upfronts=TWO_FACTOR.price(states, blank)[:, 0])
    np.testing.assert_allclose(TWO_FACTOR.implied_states(sample), states, atol=1e-10)
    assert astuple(fit_nelson_siegel(sample).model) == pytest.approx(astuple(TWO_FACTOR), rel=1e-3)


def test_samples_that_cannot_be_fitted_are_refused():
    with pytest.raises(DataError, match="26 weeks"):
        fit_cir(simulate_sample(0, 10))
    with pytest.raises(DataError, match="never changes"):
        fit_cir(replace(simulate_sample(0, 30), upfronts=np.zeros((30, 9))))
    infinite = simulate_sample(0, 30)
    infinite.upfronts[4, 1] = np.inf
    with pytest.raises(DataError, match="the 2Y has an infinite upfront"):
        fit_cir(infinite)


def test_the_recovery_correction_meets_the_papers_two_points():
    assert [replace(MEDIAN_FIRM, loss=loss).corrected_recovery for loss in (0.3, 0.68)] == pytest.approx(
        [0.57, 0.25], abs=1e-3
    )


def test_the_amr_example():
    weights, gain = best_position(AMR_PORTFOLIOS, AMR_FORECAST)
    assert weights == pytest.approx([-1.61, 3.12, -2.37, -0.12, 2.62, -2.18, -1.77, 3.34, -1.60], abs=0.021)
    assert gain == pytest.approx(0.042, abs=0.0015)
    # Two printed digits of H1 and H2 determine only the short end.
    np.testing.assert_allclose(hedged_portfolios(np.array([AMR_H1, AMR_H2]))[:, :3], AMR_PORTFOLIOS[:, :3], atol=0.021)


@pytest.mark.parametrize(("model", "state"), [(MEDIAN_FIRM, [0.012]), (TWO_FACTOR, [0.03, -0.01])])
def test_hedges_cancel_every_derivative_for_any_tenors(model, state):
    derivatives = model.price(state, FLAT)[0, 1:, [0, 1, 3, 4, 5, 7, 8]].T
    portfolios = hedged_portfolios(derivatives)
    assert (np.count_nonzero(portfolios, axis=0) == model.legs()).all()
    np.testing.assert_allclose(derivatives @ portfolios, 0, atol=1e-8 * np.abs(derivatives).max())
    assert portfolios.shape == (7, 7)


def test_a_singular_hedge_is_dropped():
    assert hedged_portfolios(np.array([[1, 2, 2, 3.0], [1, 5, 5, 9.0]])).shape == (4, 2)
    assert hedged_portfolios(np.array([[1, 2, 2, 3.0], [1, 5, 5.001, 9.0]]), max_ratio=25).shape == (4, 2)


def test_the_forecast_is_equation_27():
    residuals = np.random.default_rng(0).normal(size=(9, 2))
    expected = -sum(0.6**j * 0.4 * (residuals[-1 - j] - residuals[-2 - j]) for j in range(5))
    np.testing.assert_allclose(forecast_changes(residuals), expected)


def test_caps_apply_to_the_position_taken():
    portfolio = np.array([[4.0], [-1.0]])
    assert best_position(portfolio, np.array([-1.0, 0]), caps=Caps(3, 1))[0] == pytest.approx([-4 / 3, 1 / 3])
    assert best_position(portfolio, np.array([1.0, 0]), caps=Caps(3, 1, 2.5))[0] == pytest.approx([2, -0.5])
    assert not best_position(portfolio, np.array([0.001, 0]), half_spreads=0.01)[0].any()


def test_the_exit_rule_is_the_online_appendixs_equation_12():
    rng, held, flat = np.random.default_rng(0), np.zeros(9), []
    candidates = [AMR_PORTFOLIOS @ signs for signs in product((-1, 1), repeat=9)]
    for forecast in rng.normal(0, 2.5e-3, (30, 9)):
        best = max(candidates, key=lambda weights: weights @ forecast - 0.002 * np.abs(weights - held).sum())
        expected = best if best @ forecast > 0.002 * np.abs(best - held).sum() else np.zeros(9)
        held = best_position(AMR_PORTFOLIOS, forecast, held, 0.002)[0]
        np.testing.assert_allclose(held, expected, atol=1e-12)
        flat.append(not held.any())
    assert 5 < sum(flat) < 25
    # It leaves even though staying would lose less than the exit costs.
    position, gain = best_position(AMR_PORTFOLIOS, -1e-6 * candidates[0], candidates[0], 0.002)
    assert (position.any(), gain) == (False, 0)


def test_lots_leave_first_in_first_out_and_renew_at_two_percent_of_the_tenor():
    assert [Lots(years).limit_weeks for years in YEARS] == [1, 2, 3, 5, 7, 10, 16, 21, 31]
    lots, renewed = Lots(3), []
    for week, position in enumerate([5, 8, 6, 6, 6, 6, 6, -1, -1, -1, -1]):
        lots.move_to(position, 7 * week)
        renewed.append(lots.renew(7 * week))
    assert renewed == [0, 0, 0, 3, 3, 0, 3, 0, 0, 0, 1]
