"""Compiled simulation of stocks and contagious defaults under the pricing measure.

A surviving stock drifts at r + intensity, so x = beta / S follows a logistic equation, whose step has a closed form.
That allows steps of months. A name defaults when its survival falls to its own uniform threshold, at a time
interpolated within the step, and protection is paid on the intensity rather than on the default. Every result is then
continuous in every input, and small bumps give sensitivities with little noise.

A name touches no other until the step in which it defaults. So a path is run again, with a name bumped or absent, only
for its defaulters, and only from that step on.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.toolkit import Floats, Ints, compiled_fused
from strategies.equity_credit.steps import LIKELY, exp_minus, minus_log, survive

BUMP = 1e-5
_LANES = 8
_NEVER = 2**31
# Rows of the workspace, which has a column for each name. The first four are all that a path carries between steps.
X, ROOM, PROTECTION, ANNUITY, DECAY, SURVIVAL, LOST, SHARE_LEFT, ALPHA, GAMMA, FIRST_X, BUMPED_X = range(12)
VALUE, DELTA, _WORK_ROWS = range(12, 15)
_CARRIED = ANNUITY + 1
# Rows of the diary, which has a column for each step: the discount factor, the defaults before the step, those that its
# intensities were worked out from, and their mean number during it.
DISCOUNT, BEFORE, SEEN, COUNT, _DIARY_ROWS = range(5)


class Model(NamedTuple):
    alpha: Floats
    x: Floats
    """beta / S."""
    gamma: Floats
    floor: float
    rate: float
    step: float


class _Path(NamedTuple):
    """One thread's workspace. Names are padded with dead ones, so that loops over them are whole vectors."""

    work: Floats
    growth: Floats
    diary: Floats
    saved: Floats
    """By step, the carried rows as they were before it. Only the steps in `forks` are filled."""
    forks: Ints
    """The step in which each name first touched the others. After a base run, `_NEVER` for a survivor."""
    step: float
    rate: float
    most: float


def _workspace(model: Model, steps: int) -> _Path:
    names = len(model.x)
    width = names if 2 * names < _LANES else _LANES * math.ceil(names / _LANES)
    work, diary = np.zeros((_WORK_ROWS, width)), np.zeros((_DIARY_ROWS, steps))
    work[[ALPHA, GAMMA, FIRST_X], :names] = model.alpha, model.gamma, model.x
    diary[DISCOUNT] = np.exp(-model.rate * model.step * np.arange(steps))
    arrays = work, np.ones((steps, width)), diary, np.zeros((steps, _CARRIED, width)), np.zeros(width, np.int64)
    return _Path(*arrays, float(model.step), model.rate, math.exp(-model.floor * model.step))


def sum_paths(
    model: Model, growth: Floats, thresholds: Floats, defaults: int, losses: Floats, coupons: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The sums of the values, of the annuities, of the deltas, and of the values after each name's default."""
    _, steps, names = growth.shape
    sums, (deltas, after) = np.zeros((3, names)), np.zeros((2, names, names))
    _add_paths(_workspace(model, steps), growth, thresholds, float(defaults), losses, coupons, sums, deltas, after)
    return sums[0], sums[1], deltas, (after + sums[2]) * (1 - np.eye(names))


def counts_without(model: Model, growth: Floats, thresholds: Floats) -> Floats:
    """Names by steps by paths: the defaults that each name sees for as long as it survives."""
    paths, steps, names = growth.shape
    counts = np.empty((paths, names, steps))
    _fill_counts(_workspace(model, steps), growth, thresholds, counts)
    return counts.transpose(1, 2, 0)


@compiled_fused
def _simulate(path: _Path, first: np.int64, defaults: float, is_base: np.bool_) -> None:
    """From step `first` to the end. ROOM ends at or below zero for a default. A base run keeps what reruns need."""
    work, growth, diary, saved, forks, step, rate, most = path
    width, seen, has_changed = work.shape[1], defaults, True
    for i in range(width):
        work[SHARE_LEFT, i] = 0.0
    for k in range(first, len(growth)):
        # A default raises the others' intensities for the rest of its step, which may bring on more: so iterate.
        during, has_forked = 0.0, False
        for _ in range(3):
            # Defaulted names are worked out too, since loops with no branch are quicker.
            if has_changed:
                seen = defaults + during
                for i in range(width):
                    others = defaults + (during - work[SHARE_LEFT, i])
                    work[DECAY, i] = exp_minus((work[ALPHA, i] + work[GAMMA, i] * others) * step)
            low, high = width, 0
            for i in range(width):
                survival = survive(work[DECAY, i], work[X, i], growth[k, i], step, most)
                lost, room = minus_log(survival), work[ROOM, i]
                work[SURVIVAL, i], work[LOST, i], work[SHARE_LEFT, i] = survival, lost, 0.0
                needs_care = (room > 0) & ((lost >= room) | (survival < LIKELY))
                low, high = min(low, i if needs_care else width), max(high, i + 1 if needs_care else 0)
            found = 0.0
            for i in range(low, high):
                if work[ROOM, i] > 0:
                    if work[SURVIVAL, i] < LIKELY:
                        work[LOST, i] = -math.log(work[SURVIVAL, i])
                    if work[LOST, i] >= work[ROOM, i]:
                        work[SHARE_LEFT, i] = 1 - work[ROOM, i] / work[LOST, i]
                        found += work[SHARE_LEFT, i]
                        if is_base and forks[i] > k:
                            forks[i], has_forked = k, True
            during, has_changed = found, found > 0 or during > 0
            if not during:
                break
        diary[COUNT, k] = defaults + during
        if is_base:
            diary[BEFORE, k], diary[SEEN, k] = defaults, seen
        for row in range(_CARRIED if has_forked else 0):
            for i in range(width):
                saved[k, row, i] = work[row, i]
        discount, fallen = diary[DISCOUNT, k], 0
        for i in range(width):
            room, lost, alive = work[ROOM, i], work[LOST, i], 1 - work[SHARE_LEFT, i]
            weight, moved = discount * alive * (1 - rate * step / 2 * alive), growth[k, i] * work[SURVIVAL, i]
            lost = lost if room > 0 else 0.0
            work[PROTECTION, i] += weight * lost
            work[ANNUITY, i] += weight * step if room > 0 else 0.0
            work[X, i] *= moved if room > 0 else 0.0
            work[ROOM, i], work[SHARE_LEFT, i] = room - lost, 0.0
            fallen += (room > 0) & (lost >= room)
        defaults += fallen


@compiled_fused
def _run_base(path: _Path, growth: Floats, thresholds: Floats, defaults: float) -> None:
    work = path.work
    for k in range(len(growth)):
        for i in range(len(thresholds)):
            path.growth[k, i] = growth[k, i]
    for i in range(len(thresholds)):
        work[X, i], work[ROOM, i], work[PROTECTION, i], work[ANNUITY, i] = work[FIRST_X, i], thresholds[i], 0.0, 0.0
        path.forks[i] = _NEVER
    # As NumPy's types, or each constant would have a copy of the function compiled for it.
    _simulate(path, np.int64(0), defaults, np.bool_(True))
    for i in range(len(thresholds)):
        path.forks[i] = path.forks[i] if work[ROOM, i] <= 0 else _NEVER


@compiled_fused
def _rerun(path: _Path, name: int, room: float) -> None:
    """The base run again, with a defaulter's stock a little higher and this threshold. Zero leaves the name out."""
    work, growth, diary, saved, forks, step, rate, most = path
    first = forks[name]
    for row in range(_CARRIED):
        for i in range(work.shape[1]):
            work[row, i] = saved[first, row, i]
    x, protection = work[FIRST_X, name] / (1 + BUMP), 0.0
    for k in range(first if room > 0 else 0):
        decay = exp_minus((work[ALPHA, name] + work[GAMMA, name] * diary[SEEN, k]) * step)
        survival = survive(decay, x, growth[k, name], step, most)
        lost = -math.log(survival) if survival < LIKELY else minus_log(survival)
        protection += diary[DISCOUNT, k] * (1 - rate * step / 2) * lost
        x, room = x * (growth[k, name] * survival), room - lost
    work[X, name], work[ROOM, name], work[PROTECTION, name] = x, room, protection
    _simulate(path, first, diary[BEFORE, first], np.bool_(False))


@compiled_fused
def _own_deltas(path: _Path) -> None:
    """The change in each survivor's protection leg for a relative rise of its own stock."""
    work, growth, diary, _, _, step, rate, most = path
    width = work.shape[1]
    for i in range(width):
        work[X, i], work[BUMPED_X, i], work[DELTA, i] = work[FIRST_X, i], work[FIRST_X, i] / (1 + BUMP), 0.0
    for k in range(len(growth)):
        count, weight = diary[COUNT, k], diary[DISCOUNT, k] * (1 - rate * step / 2) / BUMP
        for i in range(width):
            decay, grown = exp_minus((work[ALPHA, i] + work[GAMMA, i] * count) * step), growth[k, i]
            x, bumped = work[X, i], work[BUMPED_X, i]
            plain, moved = survive(decay, x, grown, step, most), survive(decay, bumped, grown, step, most)
            work[DELTA, i] += weight * (plain - moved) / plain
            work[X, i], work[BUMPED_X, i] = x * grown * plain, bumped * grown * moved


@compiled_fused
def _add_paths(
    path: _Path,
    growth: Floats,
    thresholds: Floats,
    defaults: float,
    losses: Floats,
    coupons: Floats,
    sums: Floats,
    deltas: Floats,
    after: Floats,
) -> None:
    """`sums` are the values, the annuities, and the values after a default. `after` is what each name adds to those."""
    work, names = path.work, len(losses)
    for at in range(len(growth)):
        for extra in range(2):
            _run_base(path, growth[at], thresholds[at], defaults + extra)
            for i in range(names):
                work[VALUE, i] = losses[i] * work[PROTECTION, i] - coupons[i] * work[ANNUITY, i]
                sums[2 * extra, i] += work[VALUE, i]
            if not extra:
                for i in range(names):
                    sums[1, i] += work[ANNUITY, i]
                _own_deltas(path)
            changes, scale = (after, 1.0) if extra else (deltas, 1 / BUMP)
            for n in range(names):
                if path.forks[n] != _NEVER:
                    _rerun(path, n, 0.0 if extra else thresholds[at, n])
                    for i in range(names):
                        value = losses[i] * work[PROTECTION, i] - coupons[i] * work[ANNUITY, i]
                        changes[n, i] += (value - work[VALUE, i]) * scale
                elif not extra:
                    deltas[n, n] += losses[n] * work[DELTA, n]


@compiled_fused
def _fill_counts(path: _Path, growth: Floats, thresholds: Floats, counts: Floats) -> None:
    paths, names, steps = counts.shape
    for at in range(paths):
        _run_base(path, growth[at], thresholds[at], 0.0)
        for n in range(names):
            for k in range(steps):
                counts[at, n, k] = path.diary[COUNT, k]
        for n in range(names):
            if path.forks[n] != _NEVER:
                _rerun(path, n, 0.0)
                for k in range(path.forks[n], steps):
                    counts[at, n, k] = path.diary[COUNT, k]
