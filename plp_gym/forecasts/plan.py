"""The plan: prices and expected use of the resources, computed from samples, in the form that kernels read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import Instance, concatenate, is_timed
from plp_gym.model.ragged import row_max, totals
from plp_gym.offline.program import Program, fill_costs, program, typical_prices
from plp_gym.offline.smoothing import soft_choice
from plp_gym.offline.solve import estimate_prices
from plp_gym.support.jit import allocating, inner, record_type
from plp_gym.support.waiting import Notice

# The temperature of the softmax choice that the plan assumes. A policy that uses the forecast's prices with this
# jitter splits ties as the plan expects.
TEMPERATURE = 0.003
STAGES = 20  # A plan divides the episode into this many equal stages.
# These keep a resource's level above 0 when its surplus is 0. See RESOURCE.
_LEVEL_OF_PRICE = 0.1
_LEVEL_OF_TYPICAL = 0.01
_SALES_WITHOUT_FORECAST = 1000  # Without a forecast, a capacity counts as this many sales.

# What a plan says about one resource. A sale is one accepted use of the resource.
RESOURCE = record_type(
    price=np.float64,  # The dual price per unit.
    typical=np.float64,  # The mean value offered per unit, over all options, whether taken or not.
    surplus=np.float64,  # The mean gain per unit sold, over the arrival's next best choice.
    # The scale on which the price must move to change what is sold:
    # surplus + _LEVEL_OF_PRICE * price + _LEVEL_OF_TYPICAL * typical.
    level=np.float64,
    amount=np.float64,  # The mean amount of one sale.
)


class Plan(NamedTuple):
    """The prices of the resources, and their expected use over an episode at those prices.

    Attributes:
        resources: A ``RESOURCE`` record for each resource.
        to_come: The expected use of each resource from the start of each stage to the end of the episode. Its
            shape is ``(resources, STAGES + 1)``, and its last column is 0.
        value: The mean value of an arrival's best option.
    """

    resources: np.ndarray
    to_come: np.ndarray
    value: float


@inner
def planned(to_come: np.ndarray, passed: float) -> float:
    """Return the expected use from the share ``passed`` of the episode to its end.

    ``to_come`` is one row of ``Plan.to_come``, which is interpolated linearly between stages.
    """
    stage = min(int(passed * STAGES), STAGES - 1)
    before = to_come[stage]
    after = to_come[stage + 1]
    return before + (after - before) * (passed * STAGES - stage)


@inner
def plan_time(opens: float, closes: float, passed: float) -> float:
    """Return the share of the episode at which to read the plan of a resource with the window ``(opens, closes)``.

    ``planned`` spreads a stage's use over the whole stage. In a stage in which the resource opens or closes, all
    that use falls inside the window. So this maps the open part of the stage linearly onto the whole stage.
    """
    if opens == 0 and closes == 1:
        return passed
    stage_start = np.floor(min(max(passed, opens), closes) * STAGES) / STAGES
    begins = max(stage_start, opens)
    ends = min(stage_start + 1 / STAGES, closes)
    if ends <= begins:
        return 1.0
    return stage_start + min(max((passed - begins) / (ends - begins), 0.0), 1.0) / STAGES


def stages_of(sample: Instance, stages: int = STAGES) -> np.ndarray:
    """Return the stage of each arrival: by its time if policies are told the time, and otherwise by its position."""
    if sample.times is not None and is_timed(sample):
        return np.minimum((sample.times * stages).astype(np.int64), stages - 1)
    return np.arange(sample.arrivals) * stages // max(sample.arrivals, 1)


@Notice("Computing the prices of a forecast.").if_slow()
def make_plan(samples: Sequence[Instance]) -> Plan:
    """Compute the dual prices of the pooled ``samples``, and the mean use per episode at those prices."""
    prices, pool = estimate_prices(concatenate(samples), None, TEMPERATURE)
    lp = program(pool)
    resources = pool.resources
    stage = np.concatenate([stages_of(sample) for sample in samples])
    use, sales, surplus = _allocate(lp, prices, stage, pool.max_options)
    total_use = use.sum(axis=1)
    listings = totals(lp.resource, np.ones(len(lp.amount)), resources)
    mean_listed_amount = totals(lp.resource, lp.amount, resources) / np.maximum(listings, 1)

    rows = np.zeros(resources, RESOURCE)
    to_come = np.zeros((resources, STAGES + 1))
    rows["price"] = prices
    rows["typical"] = typical_prices(lp)
    rows["surplus"] = surplus / np.where(total_use > 0, total_use, 1.0)
    rows["level"] = rows["surplus"] + _LEVEL_OF_PRICE * prices + _LEVEL_OF_TYPICAL * rows["typical"]
    # For a resource that sells nothing, use its mean amount in the table of bundles, or 1 if it is in no bundle.
    rows["amount"] = np.where(
        sales > 0,
        total_use / np.where(sales > 0, sales, 1),
        np.where(mean_listed_amount > 0, mean_listed_amount, 1),
    )
    to_come[:, :-1] = np.cumsum(use[:, ::-1], axis=1)[:, ::-1] / len(samples)
    return Plan(rows, to_come, mean_best(pool))


def mean_best(instance: Instance) -> float:
    """Return the mean value of an arrival's best option, over the arrivals where it is positive, or 1 if none is."""
    best = row_max(instance.option_start, instance.values)
    return float(best[best > 0].mean()) if best.any() else 1.0


def plan_without_forecast(market: Instance, value: float = 0.0) -> Plan:
    """Return the plan that stands in when there is no forecast.

    Its prices are 0, and it spends each capacity evenly while the resource is open. ``value`` becomes
    ``Plan.value``.
    """
    capacities = market.capacities
    to_come = _EVENLY
    if market.windows is not None:
        opens, closes = market.windows.T[..., None]
        to_come = np.clip(_EVENLY - (1 - closes), 0, closes - opens) / np.maximum(closes - opens, 1e-300)
    rows = np.zeros(len(capacities), RESOURCE)
    rows["amount"] = np.where(capacities > 0, capacities, 1.0) / _SALES_WITHOUT_FORECAST
    return Plan(rows, capacities[:, None] * to_come, value)


# The share of a capacity that is still to be used at the start of each stage, if it is spent evenly.
_EVENLY = np.linspace(1, 0, STAGES + 1)


@allocating
def _allocate(
    lp: Program, prices: np.ndarray, stage: np.ndarray, max_options: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Let every arrival make a softmax choice at ``prices``, ignoring capacities, and return three totals.

    They are each resource's use in each stage, its number of sales, and its surplus. An arrival's surplus is its
    best gain less its second best, and is divided equally among the resources of the option chosen.
    """
    resources = len(prices)
    use = np.zeros((resources, STAGES))
    sales = np.zeros(resources)
    surplus = np.zeros(resources)
    costs = np.empty(len(lp.use_start) - 1)
    shares = np.empty(max_options)
    fill_costs(lp, prices, costs)
    for arrival in range(len(stage)):
        soft_choice(lp, arrival, costs, TEMPERATURE, shares)
        best_gain = second_gain = 0.0  # These are the two largest gains. Declining gains 0.
        for option in range(lp.option_start[arrival], lp.option_start[arrival + 1]):
            gain = lp.values[option] - costs[lp.bundle[option]]
            second_gain = max(second_gain, min(best_gain, gain))
            best_gain = max(best_gain, gain)
        for option in range(lp.option_start[arrival], lp.option_start[arrival + 1]):
            share = shares[option - lp.option_start[arrival]]
            bundle = lp.bundle[option]
            if share == 0:
                continue
            for u in range(lp.use_start[bundle], lp.use_start[bundle + 1]):
                j = lp.resource[u]
                use[j, stage[arrival]] += share * lp.amount[u]
                sales[j] += share
                surplus[j] += (
                    share * (best_gain - second_gain) / (lp.use_start[bundle + 1] - lp.use_start[bundle])
                )
    return use, sales, surplus
