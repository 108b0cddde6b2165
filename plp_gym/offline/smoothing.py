"""Nearly optimal prices, quickly: Newton's method on the dual with each maximum softened.

An arrival's best gain becomes a log-sum-exp at a temperature in proportion to its best value, and the
temperature is lowered in stages. Nothing here calls BLAS, so results do not depend on a thread count.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from plp_gym.model.ragged import longest
from plp_gym.offline.program import Program, fill_costs, typical_prices
from plp_gym.support.jit import allocating, inner

Amount = TypeVar("Amount", float, np.ndarray)
MAX_RESOURCES = 5000  # The Hessian is dense.
_NEGLIGIBLE = 16.0  # An option this many temperatures below the best has no share.


def smooth_prices(lp: Program, temperature: float, start: np.ndarray | None = None) -> np.ndarray:
    """The prices that minimise the dual smoothed at ``temperature``; ``start`` is a guess close to them."""
    typical = typical_prices(lp)
    if start is not None:
        return _newton(lp, start.copy(), typical, temperature, 1, 12)
    prices, stage = 0.5 * typical, 0.25
    while True:
        stage = max(stage, temperature)
        # Warm stages see only as many arrivals as their precision needs.
        stride = 1 if stage == temperature else max(1, int(len(lp.weight) * stage / (8 * len(typical))))
        prices = _newton(lp, prices, typical, stage, stride, 40)
        if stage == temperature:
            return prices
        stage /= 4


@inner
def price_scale(prices: Amount, typical: Amount) -> Amount:
    """How far each price must move to change gains by about the value of an arrival."""
    return prices + 0.25 * typical


@inner
def soft_choice(
    lp: Program, i: int, costs: np.ndarray, temperature: float, shares: np.ndarray
) -> tuple[float, float]:
    """Fill in the share that each option of arrival ``i`` gets; return its soft best gain, and its heat."""
    first, count = lp.option_start[i], lp.option_start[i + 1] - lp.option_start[i]
    best = top = 0.0
    for k in range(count):
        shares[k] = lp.values[first + k] - costs[lp.bundle[first + k]]
        best, top = max(best, shares[k]), max(top, lp.values[first + k])
    heat = temperature * top
    floor = best - _NEGLIGIBLE * heat
    total = np.exp(-best / heat) if floor < 0 < best else 1.0 * (best == 0)
    for k in range(count):
        gain = shares[k]
        shares[k] = 0.0 if gain <= floor else 1.0 if gain == best else np.exp((gain - best) / heat)
        total += shares[k]
    if total == 1.0:
        return best, 0.0
    for k in range(count):
        shares[k] /= total
    return best + heat * np.log(total), heat


@allocating
def soft_shares(lp: Program, prices: np.ndarray, temperature: float) -> np.ndarray:
    """The share that each option gets at ``prices``."""
    costs, shares = np.empty(len(lp.use_start) - 1), np.empty(len(lp.values))
    fill_costs(lp, prices, costs)
    for i in range(len(lp.weight)):
        soft_choice(lp, i, costs, temperature, shares[lp.option_start[i] :])
    return shares


@inner
def _add_curvature(lp: Program, i: int, shares: np.ndarray, weight: float, hessian: np.ndarray) -> None:
    first, count = lp.option_start[i], lp.option_start[i + 1] - lp.option_start[i]
    for k in range(count):
        for other in range(count if shares[k] > 1e-4 else 0):
            if shares[other] > 1e-4:
                factor = weight * shares[k] * ((k == other) - shares[other])
                a, b = lp.bundle[first + k], lp.bundle[first + other]
                for u in range(lp.use_start[a], lp.use_start[a + 1]):
                    for v in range(lp.use_start[b], lp.use_start[b + 1]):
                        hessian[lp.resource[u], lp.resource[v]] += factor * lp.amount[u] * lp.amount[v]


@allocating
def _objective(
    lp: Program, prices: np.ndarray, temperature: float, stride: int, shares: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The smoothed dual over every ``stride``-th arrival, its gradient and its Hessian."""
    costs, taken = np.empty(len(lp.use_start) - 1), np.zeros(len(lp.use_start) - 1)
    fill_costs(lp, prices, costs)
    hessian = np.zeros((len(prices), len(prices)))
    value = (prices * lp.capacities).sum()
    value += _sum_arrivals(lp, costs, temperature, stride, shares, taken, hessian)
    gradient = lp.capacities.copy()
    for b in range(len(taken)):
        for u in range(lp.use_start[b], lp.use_start[b + 1]):
            gradient[lp.resource[u]] -= taken[b] * lp.amount[u]
    return value, gradient, hessian


@inner
def _sum_arrivals(
    lp: Program,
    costs: np.ndarray,
    temperature: float,
    stride: int,
    shares: np.ndarray,
    taken: np.ndarray,
    hessian: np.ndarray,
) -> float:
    value = 0.0
    for i in range(0, len(lp.weight), stride):
        weight, first = lp.weight[i] * stride, lp.option_start[i]
        gain, heat = soft_choice(lp, i, costs, temperature, shares)
        value += weight * gain
        for k in range(lp.option_start[i + 1] - first):
            taken[lp.bundle[first + k]] += weight * shares[k]
        if heat > 0:
            _add_curvature(lp, i, shares, weight / heat, hessian)
    return value


@allocating
def _compress(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows' offsets, columns and entries without the zeros: few resources compete with one another."""
    start, filled = np.zeros(len(matrix) + 1, np.int64), 0
    column, entry = np.empty(matrix.size, np.uint32), np.empty(matrix.size)
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            if matrix[j, k]:
                column[filled], entry[filled] = k, matrix[j, k]
                filled += 1
        start[j + 1] = filled
    return start, column, entry


@allocating
def _direction(
    hessian: np.ndarray, damping: np.ndarray, gradient: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The damped Newton step in the ``free`` prices, by preconditioned conjugate gradients."""
    m = len(gradient)
    step, residual, inverse = np.zeros(m), np.zeros(m), np.zeros(m)
    search, image = np.zeros(m), np.zeros(m)
    for j in range(m):
        if free[j] and hessian[j, j] + damping[j] > 0:
            residual[j], inverse[j] = -gradient[j], 1 / (hessian[j, j] + damping[j])
    start, column, entry = _compress(hessian)
    size = enough = 0.0
    for turn in range(100):
        last, size = size, 0.0
        for j in range(m):
            size += residual[j] ** 2 * inverse[j]
        if size <= enough:
            break
        enough = enough if turn else 1e-6 * size
        for j in range(m):
            search[j] = residual[j] * inverse[j] + (size / last * search[j] if turn else 0.0)
        curve = 0.0
        for j in range(m):
            image[j] = damping[j] * search[j]
            for k in range(start[j], start[j + 1] if inverse[j] else 0):
                image[j] += entry[k] * search[column[k]]
            curve += search[j] * image[j]
        if not curve > 0:
            break
        for j in range(m):
            step[j] += size / curve * search[j]
            residual[j] -= size / curve * image[j]
    return step


@allocating
def _newton(
    lp: Program, prices: np.ndarray, typical: np.ndarray, temperature: float, stride: int, rounds: int
) -> np.ndarray:
    """Projected Newton steps. Where the dual is flat, a radius for each price limits its step."""
    m = len(prices)
    shares, damping, free = np.empty(longest(lp.option_start)), np.empty(m), np.empty(m, np.bool_)
    radius = np.full(m, min(8 * temperature, 0.5))
    value, gradient, hessian = _objective(lp, prices, temperature, stride, shares)
    for _ in range(rounds):
        scale = np.empty(m)
        for j in range(m):
            scale[j] = price_scale(prices[j], typical[j])
            free[j] = lp.capacities[j] > 0 and scale[j] > 0 and (prices[j] > 0 or gradient[j] < 0)
            damping[j] = abs(gradient[j]) / (radius[j] * scale[j]) if free[j] else 0.0
        trial, moved = _direction(hessian, damping, gradient, free), 0.0
        for j in range(m):
            reach = radius[j] * scale[j]
            trial[j] = max(prices[j] + min(max(trial[j], -reach), reach), 0.0)
            moved = max(moved, abs(trial[j] - prices[j]) / scale[j] if free[j] else 0.0)
        if moved < 0.1 * temperature:
            return trial
        new_value, new_gradient, new_hessian = _objective(lp, trial, temperature, stride, shares)
        for j in range(m):
            if not new_value <= value:
                radius[j] = max(min(radius[j], moved) / 4, 1e-3 * temperature)
            elif gradient[j] * new_gradient[j] > 0 and abs(trial[j] - prices[j]) > 0.3 * radius[j] * scale[j]:
                radius[j] = min(2.5 * radius[j], 1.0)
            elif gradient[j] * new_gradient[j] < 0:
                radius[j] = max(radius[j] / 2, min(radius[j], temperature))
        if new_value <= value:
            prices, value, gradient, hessian = trial, new_value, new_gradient, new_hessian
    return prices
