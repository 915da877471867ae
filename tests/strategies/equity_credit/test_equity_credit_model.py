from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import least_squares

from data_feeds import DataError
from strategies.equity_credit import (
    DuffieCoefficients,
    Economy,
    Intensities,
    QuoteDay,
    calibrate,
    decompose_influence,
    distance_to_default,
    optimal_positions,
    price_contracts,
)
from strategies.equity_credit.least_squares import solve_in_boxes
from strategies.equity_credit.steps import LIKELY, exp_minus, fill_growth, minus_log
from strategies.equity_credit.survival import GROUP, log_survival
from tests.strategies.equity_credit.euler import euler_payoffs

VOLATILITY = np.array([0.3, 0.45, 0.55])
ECONOMY = Economy([40, 20, 10], (0.4 + 0.6 * np.eye(3)) * np.outer(VOLATILITY, VOLATILITY), rate=0.03)
MILD = Intensities([0.004, -0.005, 0.02], [0.2, 0.5, 0.3], [0.004, -0.002, 0.01])
STRONG = Intensities([0.02, 0.01, 0.05], [2.0, 1.5, 1.0], [0.4, 0.25, 0.6])


def test_with_constant_intensities_theta_is_diagonal():
    alpha = np.array([0.01, 0.05, 0.3])
    priced = price_contracts(Intensities(alpha, 0 * alpha, 0 * alpha), ECONOMY, 5, 0.01, 0.6, paths=16_384)
    exact = (0.6 * alpha - 0.01) * -np.expm1(-5 * (alpha + 0.03)) / (alpha + 0.03)
    np.testing.assert_allclose(priced.values, exact, rtol=2e-3)
    np.testing.assert_allclose(priced.theta, np.diag(0.6 - priced.values), atol=1e-13)


@pytest.mark.parametrize("intensities", [MILD, STRONG], ids=["mild", "strong"])
@pytest.mark.slow
def test_values_and_sensitivities_agree_with_a_plain_euler_simulation(intensities):
    priced = price_contracts(intensities, ECONOMY, 2, 0.01, 0.6, paths=16_384)

    def euler(start=None):
        return euler_payoffs(intensities, ECONOMY, 2, 0.01, 0.6, 30_000, 126, 0, start)

    def agree(ours, our_errors, samples):
        # Euler's error is at least one default's worth, even where no path happened to differ.
        errors = np.hypot(our_errors, np.maximum(samples.std(axis=0) / np.sqrt(len(samples)), 0.6 / len(samples)))
        assert (np.abs(ours - samples.mean(axis=0)) <= 3.5 * errors).all(), (ours, samples.mean(axis=0), errors)

    agree(priced.values, priced.value_errors, euler())
    for name, chosen in enumerate(np.eye(3)):
        agree(priced.after_default[name], priced.after_default_errors[name], euler(ECONOMY.stocks * (1 - chosen)))
        up, down = (euler(ECONOMY.stocks * np.exp(sign * 0.2 * chosen)) for sign in (1, -1))
        agree(priced.deltas[name], priced.delta_errors[name], (up - down) / 0.4)
    if intensities is STRONG:
        assert (priced.deltas < -10 * priced.delta_errors).all()


def test_deltas_are_the_derivatives_of_the_values():
    priced = price_contracts(STRONG, ECONOMY, 3)
    for name, chosen in enumerate(np.eye(3)):
        moved = price_contracts(STRONG, replace(ECONOMY, stocks=ECONOMY.stocks * (1 + 1e-5 * chosen)), 3)
        np.testing.assert_allclose((moved.values - priced.values) / 1e-5, priced.deltas[name], rtol=1e-3)


def test_the_seed_alone_sets_the_result():
    one, two, five = (price_contracts(STRONG, ECONOMY, 5, threads=threads).theta for threads in (1, 2, 5))
    assert (
        one.tobytes() == two.tobytes() == five.tobytes() != price_contracts(STRONG, ECONOMY, 5, seed=1).theta.tobytes()
    )


@pytest.mark.parametrize("seed", range(5))
def test_corollary_4_2_holds_for_any_inputs(seed):
    rng = np.random.default_rng(seed)
    intensities = Intensities(rng.uniform(-0.01, 0.05, 3), rng.uniform(0, 2, 3), rng.uniform(-0.01, 0.3, 3))
    priced, market = price_contracts(intensities, ECONOMY, 5, paths=256), intensities.at(ECONOMY.stocks)
    drifts, view = rng.normal(0.05, 0.1, 3), rng.uniform(0, 0.2, 3)
    best = optimal_positions(priced.theta, priced.deltas, ECONOMY.covariance, drifts, 0.03, view, market)
    np.testing.assert_allclose(
        ECONOMY.covariance @ (priced.deltas @ best.cds + best.stocks), drifts - 0.03 + view - market
    )
    jumps = (priced.after_default - priced.values) @ best.cds + 0.6 * best.cds - best.stocks
    np.testing.assert_allclose(jumps, (view - market) / market)


@pytest.mark.slow
def test_mean_log_wealth_tends_to_the_expected_utility():
    """Two names with pure contagion, so that the wealth can be marked by formulas that owe nothing to the pricer."""
    alpha, gamma, view, drifts = (
        np.array([0.15, 0.25]),
        np.array([0.3, 0.2]),
        np.array([0.3, 0.15]),
        np.array([-0.05, 0.2]),
    )
    covariance, rate, steps, worlds = ECONOMY.covariance[:2, :2], 0.03, 50, 200_000
    step, rng = 0.5 / steps, np.random.default_rng(0)

    def exact(left):
        """Values by state (bit i set while name i lives) and name."""

        def alone(i, time):
            hazard = alpha[i] + gamma[i]
            return (0.6 * hazard - 0.01) * -np.expm1(-(hazard + rate) * time) / (hazard + rate)

        both = [
            quad(
                lambda u, i=i: (
                    np.exp(-(alpha.sum() + rate) * u) * (0.6 * alpha[i] - 0.01 + alpha[1 - i] * alone(i, left - u))
                ),
                0,
                left,
            )[0]
            for i in (0, 1)
        ]
        return np.array([[0, 0], [alone(0, left), 0], [0, alone(1, left)], both])

    state, logs, promised = np.full(worlds, 3), np.zeros(worlds), 0.0
    for k in range(steps):
        left, cds, stocks, growth = 3 - k * step, np.zeros((4, 2)), np.zeros((4, 2)), np.full(4, rate)
        for code, alive in ((1, [0]), (2, [1]), (3, [0, 1])):
            model, economy = (
                Intensities(alpha, 0 * alpha, gamma).of(alive),
                Economy(np.ones(len(alive)), covariance[np.ix_(alive, alive)], rate, 2 - len(alive)),
            )
            priced = price_contracts(model, economy, left, paths=2048)
            best = optimal_positions(
                priced.theta,
                priced.deltas,
                economy.covariance,
                drifts[alive],
                rate,
                view[alive],
                model.at(1, economy.defaults),
            )
            cds[code, alive], stocks[code, alive], growth[code] = best.cds, best.stocks, best.growth_rate
        promised += growth[state].mean() * step
        # One default at most in a step, and no diffusion in that step: both vanish as the step shrinks.
        draw = rng.random(worlds)[:, None]
        falls = (state[:, None] & [1, 2] > 0) & (draw >= np.array([0, view[0] * step])) & (draw < view.cumsum() * step)
        shocks = (
            rng.standard_normal((worlds, 2))
            @ np.linalg.cholesky(covariance).T
            * np.sqrt(step)
            * ~falls.any(axis=1, keepdims=True)
        )
        after, before = state - falls @ [1, 2], exact(left)[state]
        on_stocks = np.where(falls, -1, (drifts + view - rate) * step + shocks)
        on_cds = exact(left - step)[after] + 0.6 * falls - before * (1 + rate * step) - 0.01 * step
        logs += np.log1p(rate * step + (stocks[state] * on_stocks + cds[state] * on_cds).sum(axis=1))
        state = after
    assert promised - rate * 0.5 > 20 * logs.std() / np.sqrt(worlds)
    assert logs.mean() == pytest.approx(promised, abs=3.5 * logs.std() / np.sqrt(worlds))


def test_influence_adds_up_and_its_rounds_converge():
    priced, market, view = price_contracts(MILD, ECONOMY, 5), MILD.at(ECONOMY.stocks), np.array([0.001, 0.05, 0.02])
    influence = decompose_influence(priced.theta, ECONOMY.covariance, view, market, rounds=25)
    without_equity_premium = optimal_positions(
        priced.theta, priced.deltas, ECONOMY.covariance, [0.03] * 3, 0.03, view, market
    )
    np.testing.assert_allclose(influence.total.sum(axis=1), without_equity_premium.cds)
    np.testing.assert_allclose(influence.rounds.sum(axis=0), influence.total)
    printed = np.eye(3) - np.diag(1 / np.diag(priced.theta)) @ priced.theta
    assert 0 < influence.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(printed)).max())


def test_a_singular_theta_is_refused():
    with pytest.raises(DataError, match="Theta is ill-conditioned"):
        optimal_positions(np.ones((3, 3)), np.zeros((3, 3)), ECONOMY.covariance, [0] * 3, 0, [0.1] * 3, [0.1] * 3)


def test_calibration_recovers_the_parameters_of_a_simulated_market():
    volatility = np.array([0.45, 0.5, 0.55, 0.6, 0.5, 0.45])
    economy = Economy([40, 20, 10, 30, 50, 25], (0.11 + 0.89 * np.eye(6)) * np.outer(volatility, volatility), 0.02)
    truth = Intensities(
        [0.01, 0.02, 0.015, 0.005, 0.03, 0.01], [0.6, 0.3, 0.25, 0.45, 0.8, 0.5], [0.01, 0.02, 0.015, 0.025, 0.01, 0.02]
    )
    years, days = np.array([1, 5, 7, 10.0]), []
    for move in (0.9, 1.1):
        today = replace(economy, stocks=economy.stocks * move)
        legs = [price_contracts(truth, today, term, 0, paths=32_768, seed=9) for term in years]
        days.append(QuoteDay(today, years, np.array([leg.values / leg.annuities for leg in legs]).T))
    found = calibrate(days, paths=32_768)
    assert not found.unsettled
    assert all(later < earlier for earlier, later in pairwise(found.convergence["total"]))
    assert np.abs(found.pricing_errors).max() < 2e-4
    np.testing.assert_allclose(found.intensities.at(economy.stocks), truth.at(economy.stocks), rtol=0.02)
    np.testing.assert_allclose(found.intensities.beta, truth.beta, rtol=0.25)
    np.testing.assert_allclose(found.intensities.gamma, truth.gamma, rtol=0.25)
    assert found.p_values[1:].max() < 0.001


def test_the_investors_intensity():
    distance = distance_to_default(equity=60, default_point=40, asset_drift=0.07, asset_volatility=0.2)
    assert distance == pytest.approx((np.log(100 / 40) + 0.07 - 0.02) / 0.2)
    expected = np.exp(-2.093 - 1.2 * 2 - 0.681 * -0.3 - 0.106 * 3 + 1.481 * 0.1)
    assert DuffieCoefficients().intensity(2, -0.3, 0.03, 0.1) == pytest.approx(expected)


def test_the_vectorised_exponential_and_logarithm_match_numpys():
    exponents, survivals = np.linspace(-1, 100, 5001), np.linspace(LIKELY, 1, 501)
    np.testing.assert_allclose([exp_minus(each) for each in exponents], np.exp(-exponents), rtol=0, atol=1e-12)
    np.testing.assert_allclose([minus_log(each) for each in survivals], -np.log(survivals), rtol=1e-14)


def test_growth_factors_come_in_antithetic_pairs_that_match_numpys():
    drifts, moves, growth = np.linspace(0.9, 1.1, 7), np.linspace(-15, 15, 700).reshape(-1, 7), np.empty((200, 7))
    fill_growth(drifts, moves, growth)
    np.testing.assert_allclose(growth[::2], drifts * np.exp(moves), rtol=1e-12)
    np.testing.assert_allclose(growth[1::2], drifts * np.exp(-moves), rtol=1e-12)


@pytest.mark.parametrize("parameters", [(0.01, 0.03, 0.02), (-0.02, 0.03, 0.01)], ids=["free", "often on the floor"])
def test_the_survivals_derivatives_match_finite_differences(parameters):
    rng, shape = np.random.default_rng(0), (2, 20, GROUP)
    paths = np.exp(rng.normal(0, 0.2, shape)), (rng.random(shape) < 0.05).cumsum(axis=1).astype(float)

    def logs(change):
        return log_survival(np.add(parameters, change), 1e-4, 0.25, *paths)

    expected = [(logs(nudge)[0] - logs(-nudge)[0]) / 2e-8 for nudge in 1e-8 * np.eye(3)]
    np.testing.assert_allclose(logs(0)[1], expected, rtol=1e-5, atol=1e-6)


def test_bounded_least_squares_does_as_well_as_scipy():
    rng, years = np.random.default_rng(0), np.array([1, 3, 5, 7, 10.0])
    quotes = rng.uniform(0, 1, (30, 1)) + rng.uniform(0, 2, (30, 1)) * np.exp(-years / 4) + rng.normal(0, 0.1, (30, 5))

    def misses(rows, points):
        level, height, speed = points.T[:, :, None]
        decay = np.exp(-speed * years)
        return level + height * decay - quotes[rows], np.stack([decay**0, decay, -years * height * decay], axis=1)

    start, lowest, highest = (np.tile(edge, (30, 1)) for edge in ([0.5, 1, 0.3], [0.2, 0, 0.1], [2, 1.5, 0.6]))
    found = solve_in_boxes(misses, start, lowest, highest)
    assert ((found == lowest) | (found == highest)).any()
    for row, errors in enumerate(misses(np.arange(30), found)[0]):
        bounds, tight = (lowest[row], highest[row]), dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13)
        other = least_squares(
            lambda point, row=row: misses([row], point[None])[0][0], start[row], bounds=bounds, **tight
        )
        assert errors @ errors == pytest.approx(2 * other.cost, rel=1e-7)
