"""One step of one name, in forms that run on vector instructions, which the library's exp and log do not."""

from backtester.toolkit import Floats, compiled_fused

LIKELY = 0.75


@compiled_fused
def survive(decay: float, x: float, growth: float, step: float, most: float) -> float:
    """The probability of surviving one step, where `decay` is that of the intensity's part other than x."""
    survival = decay / (1 + x * (step / 2) * (1 + growth * decay))
    return most if survival > most else survival


@compiled_fused
def exp_minus(exponent: float) -> float:
    """To 1e-12, for an exponent from -1 up. The series is summed in pairs, which do not wait for each other."""
    z = (40.0 if exponent > 40 else exponent) * (-1 / 16)
    square = z * z
    fourth = square * square
    low = (1 / 2 + z * (1 / 6)) + square * (1 / 24 + z * (1 / 120))
    high = (1 / 720 + z * (1 / 5040)) + square * (1 / 40320 + z * (1 / 362880)) + fourth * (1 / 3628800)
    root = 1 + (z + square * (low + fourth * high))
    root *= root
    root *= root
    root *= root
    return root * root


@compiled_fused
def minus_log(survival: float) -> float:
    """To rounding, for a survival above `LIKELY`."""
    z = (1 - survival) / (1 + survival)
    square = z * z
    fourth = square * square
    low = (2 + square * (2 / 3)) + fourth * (2 / 5 + square * (2 / 7))
    high = (2 / 9 + square * (2 / 11)) + fourth * (2 / 13 + square * (2 / 15))
    return z * (low + fourth * fourth * high)


@compiled_fused
def fill_growth(drifts: Floats, moves: Floats, growth: Floats) -> None:
    """An antithetic pair of rows for each row of log moves. They are right to 1e-12 for a move of up to 15."""
    for pair in range(len(moves)):
        up, down = growth[2 * pair], growth[2 * pair + 1]
        for at in range(len(drifts)):
            root = exp_minus(moves[pair, at] * (-1 / 4))
            factor = (root * root) * (root * root)
            up[at], down[at] = drifts[at] * factor, drifts[at] / factor
