"""The LP with its prices confined to a box, which makes most of it trivial.

Inside the box most arrivals have one choice that is always best; those are fixed. Arrivals left with
the same choices are merged. HiGHS solves what remains. An unbounded box gives the whole LP.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from plp_gym.model.ragged import gather, owners, row_max, totals
from plp_gym.offline.program import Program, fill_costs
from plp_gym.support.jit import allocating, inner, kernel

_OUT, _FIXED = -1, -2


class Reduction(NamedTuple):
    column: np.ndarray  # for each option: its column, or _OUT or _FIXED
    option: np.ndarray  # for each column: an option that it stands for
    start: np.ndarray  # for each group of arrivals: its first column
    weight: np.ndarray  # for each group
    must_serve: np.ndarray  # for each group: whether declining is ruled out


class Box(NamedTuple):
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


def whole_box(resources: int) -> Box:
    return Box(np.zeros(resources), np.zeros(resources), np.full(resources, np.inf))


@allocating
def reduce(lp: Program, box: Box, most: int) -> Reduction:
    """Fix and merge arrivals. Gives up, with more than ``most`` columns, once there are that many."""
    cheap, dear = np.empty(len(lp.use_start) - 1), np.empty(len(lp.use_start) - 1)
    fill_costs(lp, box.low, cheap)
    fill_costs(lp, box.high, dear)
    n, options = len(lp.weight), len(lp.values)
    column, option = np.empty(options, np.int64), np.empty(options, np.int64)
    start, weight, must_serve = np.zeros(n + 1, np.int64), np.zeros(n), np.zeros(n, np.bool_)
    known, groups = {0: 0}, 0
    for i in range(n):
        first, count, sure = start[groups], 0, 0.0
        for o in range(lp.option_start[i], lp.option_start[i + 1]):
            sure = max(sure, lp.values[o] - dear[lp.bundle[o]])
        for o in range(lp.option_start[i], lp.option_start[i + 1]):
            column[o], hope = _OUT, lp.values[o] - cheap[lp.bundle[o]]
            if hope > 0 and hope >= sure and lp.weight[i] > 0:
                option[first + count] = o
                count += 1
        if count == 1 and sure > 0:
            column[option[first]] = _FIXED
        elif count:
            mine = option[first : first + count]
            key = _fingerprint(lp, mine, sure > 0)
            g = known[key] if key in known else groups  # noqa: SIM401 (numba types get() as optional)
            if (
                g == groups
                or must_serve[g] != (sure > 0)
                or not _alike(lp, mine, option[start[g] : start[g + 1]], sure > 0)
            ):
                g = known[key] = groups
                groups += 1
                start[groups], must_serve[g] = first + count, sure > 0
            weight[g] += lp.weight[i]
            for k in range(count):
                column[mine[k]] = start[g] + k
            if start[groups] > most:
                break
    return Reduction(
        column, option[: start[groups]], start[: groups + 1], weight[:groups], must_serve[:groups]
    )


@inner
def _margin(lp: Program, options: np.ndarray, k: int, must_serve: bool) -> float:
    """Where an arrival is served in any case, only the differences between its values matter."""
    return lp.values[options[k]] - (lp.values[options[0]] if must_serve else 0.0)


@inner
def _fingerprint(lp: Program, options: np.ndarray, must_serve: bool) -> int:
    key = np.int64(must_serve)
    for k in range(len(options)):
        bits = np.float64(_margin(lp, options, k, must_serve)).view(np.int64)
        key = (key * 1000003 + lp.bundle[options[k]]) * 998244353 + (bits ^ (bits >> 32))
    return int(key | 1)


@inner
def _alike(lp: Program, a: np.ndarray, b: np.ndarray, must_serve: bool) -> bool:
    same = len(a) == len(b)
    for k in range(len(a) if same else 0):
        same &= lp.bundle[a[k]] == lp.bundle[b[k]]
        same &= _margin(lp, a, k, must_serve) == _margin(lp, b, k, must_serve)
    return same


@kernel
def _deal(lp: Program, column: np.ndarray, left: np.ndarray, shares: np.ndarray) -> None:
    """Deal each column's total out to its arrivals in turn, so that few of them are split."""
    for i, weight in enumerate(lp.weight):
        room = weight
        for o in range(lp.option_start[i], lp.option_start[i + 1]):
            if column[o] == _FIXED:
                shares[o] = 1.0
            elif column[o] != _OUT and left[column[o]] > 0:
                amount = min(room, left[column[o]])
                shares[o] = amount / weight
                left[column[o]] -= amount
                room -= amount


def solve_reduced(
    lp: Program, box: Box, part: Reduction, top: float = 1e3, **highs: Any
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each option's share and the prices, or None if HiGHS fails. Costs are scaled to at most ``top``."""
    from scipy import sparse
    from scipy.optimize import linprog

    m, columns, group = len(lp.capacities), len(part.option), owners(part.start)
    use_start, use = gather(lp.use_start, lp.bundle[part.option])
    row, col, amount = lp.resource[use], owners(use_start), lp.amount[use]

    fixed = np.flatnonzero(part.column == _FIXED)
    weight = lp.weight[np.searchsorted(lp.option_start, fixed, side="right") - 1]
    taken = totals(lp.bundle[fixed], weight, len(lp.use_start) - 1)
    room = lp.capacities - totals(lp.resource, lp.amount * np.repeat(taken, np.diff(lp.use_start)), m)

    # HiGHS's tolerances are absolute. Scale so that no column can exceed a capacity with one unit,
    # and so that each row's largest entry is 1.
    col_scale = 1 / np.maximum(row_max(use_start, amount / lp.capacities[row]), 1.0)
    row_scale = np.zeros(m)
    np.maximum.at(row_scale, row, amount * col_scale[col])
    demand = totals(row, amount * part.weight[group[col]], m)
    open_ = (row_scale > 0) & (room < demand)
    row_scale[row_scale == 0] = 1.0

    # A resource that the open choices cannot fill, or none of them uses, is priced at an edge of the box.
    centre = np.where(open_, box.centre, np.where(room >= demand, box.low, box.high))
    gain = lp.values[part.option] - totals(col, amount * centre[row], columns)
    gain -= (gain[part.start[:-1]] * part.must_serve)[group]
    rows = np.flatnonzero(open_)
    slack = [(1.0, rows, box.low), (-1.0, rows[np.isfinite(box.high[rows])], box.high)]
    objective = np.concatenate(
        [gain * col_scale, *(sign * (edge - centre)[js] * row_scale[js] for sign, js, edge in slack)]
    )
    total = np.zeros(columns)
    if columns:
        unit = (np.abs(objective).max() or 1.0) / top
        # A row for each resource and then each group; a column for each choice and then each slack.
        slack_row = np.concatenate([js for _, js, _ in slack])
        signs = np.concatenate([np.full(len(js), sign) for sign, js, _ in slack])
        entries = np.r_[amount * col_scale[col] / row_scale[row], col_scale, signs]
        places = np.r_[row, m + group, slack_row], np.r_[col, : len(objective)]
        matrix = sparse.csr_array((entries, places), shape=(m + len(part.weight), len(objective)))
        optional = np.flatnonzero(~part.must_serve & (np.diff(part.start) > 1))
        forced = np.flatnonzero(part.must_serve)
        upper = np.r_[part.weight[group] / col_scale, np.full(len(objective) - columns, np.inf)]
        result = linprog(
            -objective / unit,
            matrix[m + optional],
            part.weight[optional],
            matrix[np.r_[rows, m + forced]],
            np.r_[room[rows] / row_scale[rows], part.weight[forced]],
            np.c_[np.zeros(len(upper)), upper],
            **highs,
        )
        if result.status != 0:
            return None
        total = result.x[:columns] * col_scale
        centre[rows] -= result.eqlin.marginals[: len(rows)] * unit / row_scale[rows]
    shares = np.zeros(len(lp.values))
    _deal(lp, part.column, total, shares)
    return shares, np.clip(centre, box.low, box.high)
