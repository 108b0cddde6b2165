"""The Lagrangian relaxation of an online problem: one dynamic program for each resource (Topaloglu, 2009).

Each option's value is split into a *share* for each resource that it uses and, where the arrival has other
options, a *surplus* that the arrival keeps. Each resource then accepts or refuses its shares alone, knowing
the time and its own stock. The surpluses and the resources' values add up to a function that satisfies the
true Bellman inequality, so with exact demand their sum bounds every online policy, whatever the split.
Subgradient steps move value towards the resources that refuse, which tightens it.

A resource's dynamic program, over the offers k that may come in period t, is::

    V(t, x) = V(t + 1, x) + sum_k chance_k max(share_k + V(t + 1, x - amount_k) - V(t + 1, x), 0)

At most one arrival comes in a *period*, and a *stage* is a run of periods with the same demand.
``best_online`` in ``tests/offline/test_ceiling.py`` is the exact dynamic program that this is checked against.

Stock is counted in *cells*. An amount that is not a whole number of cells is interpolated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import SLACK, Instance
from plp_gym.model.ragged import gather, owners, row_max, starts, totals
from plp_gym.offline.solve import estimate_prices
from plp_gym.sources.source import Demand
from plp_gym.support.jit import kernel
from plp_gym.support.waiting import Notice

MOST_CELLS = 60_000_000  # in the tables, over all periods and resources
_MOST_SHARES = 2_000_000  # With more than this, periods of like demand share their split.
# The subgradient steps shrink from the first to the last, as shares of an option's value.
_FIRST_STEP = 0.15
_LAST_STEP = 0.003
_TEMPERATURE = 0.003  # of the prices from which the first split comes
_FINEST_UNIT = 1e-4  # as a share of the least amount
_NEGLIGIBLE = 1e-9  # a chance of some stock that is not followed forward


class Staged(NamedTuple):
    """Demand in stages. In each period of a stage, each of the stage's arrivals comes with its ``chance``."""

    arrivals: Instance
    chance: np.ndarray  # of each arrival, in one period
    first_arrival: np.ndarray  # of each stage, and the total
    first_period: np.ndarray  # of each stage, and the total


class Tables(NamedTuple):
    """The resources' value functions V, side by side. A resource's cells run from a stock of 0 to its capacity."""

    worth: np.ndarray  # (periods + 1) x cells: what that stock is worth from that period on
    first_cell: np.ndarray  # of each resource, and the total
    unit: np.ndarray  # the amount in one cell
    first_period: np.ndarray  # of each stage


class Offers(NamedTuple):
    """A row for each use of a resource by an option."""

    first: np.ndarray  # the first row of each stage, and the total
    resource: np.ndarray
    cells: np.ndarray  # the amount asked for, which need not be whole
    chance: np.ndarray  # that the offer comes in one period of its stage
    share: np.ndarray  # the resource's part of the option's value


def exact_stages(demand: Demand) -> Staged:
    """Return exact demand with a stage for each period, or if those are too many, for each row of probabilities."""
    types, probabilities, n = demand
    periods = len(probabilities)
    uses = np.diff(types.bundles.start)[types.bundle].sum()
    first_period = (
        np.arange(n + 1) if n * uses <= _MOST_SHARES else np.unique(-(-np.arange(periods + 1) * n // periods))
    )
    chances = probabilities[first_period[:-1] * periods // n] * (np.diff(types.option_start) > 0)
    stage, kind = np.nonzero(chances)
    return Staged(
        types.take(kind),
        chances[stage, kind],
        starts(np.bincount(stage, minlength=len(chances))),
        first_period,
    )


def whole_units(instance: Instance) -> np.ndarray:
    """Return for each resource the largest unit of which all amounts are whole multiples, or NaN if none is found."""
    resource = instance.bundles.resource
    amount = instance.bundles.amount
    least = np.full(instance.resources, np.inf)
    np.minimum.at(least, resource, amount)
    unit = least = np.where(np.isinf(least), np.maximum(instance.capacities, 1.0), least)
    while True:  # Euclid's algorithm: the least remainder is the next unit.
        multiples = amount / unit[resource]
        smaller = unit.copy()
        remainder = np.abs(multiples - np.round(multiples))
        np.minimum.at(smaller, resource, np.where(remainder > 1e-3, remainder, 1.0) * unit[resource])
        smaller = np.where(smaller > least * _FINEST_UNIT, smaller, unit)
        if (smaller == unit).all():
            break
        unit = smaller
    unit = least / np.round(least / unit)
    return np.where(totals(resource, _snapped(amount / unit[resource]) % 1, len(unit)) > 0, np.nan, unit)


def _snapped(multiples: np.ndarray) -> np.ndarray:
    """Return the numbers kept positive, with those that are whole up to rounding error made exactly whole."""
    whole = np.round(multiples)
    return np.where(np.abs(multiples - whole) <= 1e-11 * multiples, whole, multiples).clip(1e-9)


def cell_counts(staged: Staged, unit: np.ndarray) -> np.ndarray:
    """Return the stock of each resource in cells. More than could ever be asked for is left out."""
    table = staged.arrivals.bundles
    largest = np.zeros(len(unit))
    np.maximum.at(largest, table.resource, table.amount)
    usable = np.minimum(staged.arrivals.capacities, largest * staged.first_period[-1])
    return np.minimum(np.floor(usable * SLACK / unit + 1e-9), 2.0**40).astype(np.int64)


def table_size(staged: Staged, unit: np.ndarray) -> float:
    """Return the number of cells in the tables, over all periods and resources."""
    return float(staged.first_period[-1] + 1) * float((cell_counts(staged, unit) + 1).sum())


def sweep_work(staged: Staged, unit: np.ndarray) -> float:
    """Estimate how many steps it takes to solve all the dynamic programs once."""
    instance = staged.arrivals
    table = staged.arrivals.bundles
    cells = totals(owners(table.start), cell_counts(staged, unit)[table.resource] + 8.0, len(table))
    periods = np.repeat(np.diff(staged.first_period), np.diff(staged.first_arrival))
    return float((cells[instance.bundle] * periods[owners(instance.option_start)]).sum())


@Notice("Computing the tables of a Lagrangian relaxation.").if_slow()
def decompose(staged: Staged, unit: np.ndarray, rounds: int) -> tuple[float, Tables]:
    """Return the lowest bound found in ``rounds`` subgradient steps, and the resources' tables at that split."""
    periods = np.repeat(np.diff(staged.first_period), np.diff(staged.first_arrival))
    expected = staged.chance * periods
    prices, instance = estimate_prices(staged.arrivals, expected, _TEMPERATURE)
    split = _Split(instance, prices)
    offers = Offers(
        first=split.first_use[instance.option_start[staged.first_arrival]],
        resource=split.resource,
        cells=_snapped(split.amount / unit[split.resource]),
        chance=staged.chance[split.arrival[split.option]],
        share=split.shares,
    )
    first_cell = starts(cell_counts(staged, unit) + 1)
    tables = Tables(
        np.zeros((staged.first_period[-1] + 1, first_cell[-1])), first_cell, unit, staged.first_period
    )
    best = np.inf
    best_shares = split.shares
    for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds if split.can_improve else 1):
        _backward(offers, tables)
        total = float(tables.worth[0, first_cell[1:] - 1].sum() + (expected * split.surplus).sum())
        if total < best:
            best = total
            best_shares = split.shares.copy()
        if not split.can_improve:
            return best, tables
        accepted = np.zeros(len(offers.share))
        _forward(offers, tables, np.zeros((2, first_cell[-1])), accepted)
        split.move(accepted / periods[split.arrival[split.option]], step)
    _backward(offers._replace(share=best_shares), tables)
    return best, tables


class _Split:
    """A split of each option's value into a share for each of its resources and a surplus for its arrival.

    The shares and the surplus add up to the value. An option that uses nothing has no shares, so the surplus is at
    least its value.

    Attributes:
        first_use: The first offer of each option, and the total. An offer is one use of a resource by an option.
        resource: The resource of each offer.
        amount: The amount of each offer.
        option: The option of each offer.
        arrival: The arrival of each option.
        shares: The share of each offer.
        surplus: The surplus of each arrival.
        can_improve: Whether there is any choice of split: some arrival has several options, or some option
            several resources.
    """

    def __init__(self, instance: Instance, prices: np.ndarray) -> None:
        table = instance.bundles
        self._instance = instance
        self.first_use, use = gather(table.start, instance.bundle)
        self.resource = table.resource[use]
        self.amount = table.amount[use]
        self.option = owners(self.first_use)
        self.arrival = owners(instance.option_start)
        self._size = np.diff(self.first_use)
        self._top = row_max(instance.option_start, instance.values)
        self._floor = row_max(instance.option_start, instance.values * (self._size == 0))
        self.can_improve = instance.max_options > 1 or bool((self._size > 1).any())

        # At first an arrival keeps its second best gain at the LP's prices, and the resources share the rest.
        gain = instance.values - table.costs(prices)[instance.bundle]
        others = gain.copy()
        best_first = np.lexsort((-gain, self.arrival))
        first_options = instance.option_start[:-1][np.diff(instance.option_start) > 0]
        others[best_first[first_options]] = 0
        self.surplus = np.maximum(row_max(instance.option_start, others), self._floor)
        rest = (gain - self.surplus[self.arrival]) / np.maximum(self._size, 1)
        self.shares = self.amount * prices[self.resource] + rest[self.option]

    def move(self, accepted: np.ndarray, step: float) -> None:
        """Take a subgradient step, given the chance that each offer is ``accepted``.

        At the best split, all the resources of an option accept it equally often.
        """
        size = np.maximum(self._size, 1)
        mean = totals(self.option, accepted, len(size)) / size
        excess = totals(self.arrival, mean, len(self._top)) - 1  # An arrival can be served only once.
        surplus = np.clip(self.surplus + step * self._top * excess / 2, self._floor, self._top)
        self.shares -= ((surplus - self.surplus)[self.arrival] / size)[self.option]
        self.shares -= (2 * step * self._instance.values / size)[self.option] * (accepted - mean[self.option])
        self.surplus = surplus


@kernel
def _backward(offers: Offers, tables: Tables) -> None:
    """Fill ``tables.worth`` by solving each resource's dynamic program, from the last period to the first."""
    for stage in range(len(offers.first) - 2, -1, -1):
        for t in range(tables.first_period[stage + 1] - 1, tables.first_period[stage] - 1, -1):
            present = tables.worth[t]
            later = tables.worth[t + 1]
            for cell in range(len(later)):
                present[cell] = later[cell]
            for k in range(offers.first[stage], offers.first[stage + 1]):
                share = offers.share[k]
                chance = offers.chance[k]
                j = offers.resource[k]
                need = int(np.ceil(offers.cells[k]))
                over = need - offers.cells[k]
                low = tables.first_cell[j]
                high = tables.first_cell[j + 1]
                if share <= 0 or low + need >= high:
                    continue
                out = present[low + need : high]
                kept = later[low + need : high]
                # The stock lands between these.
                below = later[low:]
                above = later[low + 1 :]
                for x in range(len(out)):
                    landed = below[x] + over * (above[x] - below[x])
                    out[x] += chance * max(share + landed - kept[x], 0.0)


@kernel
def _forward(offers: Offers, tables: Tables, stock: np.ndarray, accepted: np.ndarray) -> None:
    """Follow the chance of each stock through time, and add up for each offer the chance that it is accepted."""
    present = stock[0]
    following = stock[1]
    for high in tables.first_cell[1:]:
        following[high - 1] = 1.0
    for stage in range(len(offers.first) - 1):
        for t in range(tables.first_period[stage], tables.first_period[stage + 1]):
            later = tables.worth[t + 1]
            for cell in range(len(later)):
                present[cell] = following[cell]
            for k in range(offers.first[stage], offers.first[stage + 1]):
                share = offers.share[k]
                chance = offers.chance[k]
                j = offers.resource[k]
                need = int(np.ceil(offers.cells[k]))
                over = need - offers.cells[k]
                low = tables.first_cell[j]
                high = tables.first_cell[j + 1]
                if share <= 0:
                    continue
                for x in range(high - 1, low + need - 1, -1):
                    landed = later[x - need] + over * (later[x - need + 1] - later[x - need])
                    if share + landed < later[x]:
                        break  # A smaller stock is dearer still.
                    if present[x] > _NEGLIGIBLE:
                        accepted[k] += present[x]
                        following[x] -= chance * present[x]
                        following[x - need] += (1 - over) * chance * present[x]
                        following[x - need + 1] += over * chance * present[x]
