"""The base inputs: 24 numbers about a resource, from which a network weighs its candidate prices.

They are all the inputs of a ``SignalNetwork``, and the first 24 of a ``WideNetwork``. The module docstring of
``plp_gym/frozen/shipped.py`` defines each one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.state import State, knows_time, now
from plp_gym.signals.descent import planned_use
from plp_gym.signals.running import (
    CandidatePrices,
    Signals,
    arrivals_while_open,
    estimated_progress,
    market_demand_ratio,
    mean_unit_value,
    usable_capacity,
    usable_pace,
)
from plp_gym.support.jit import inner

_TINY = 1e-300


class BaseInputs(NamedTuple):
    """The base inputs of one resource, which ``plp_gym/frozen/shipped.py`` defines.

    They are free of units, and mostly between -1 and 1. Saved weights depend on their order.
    """

    mirror_descent_gap: float
    low_supply_gap: float
    high_supply_gap: float
    recent_demand_gap: float
    prior_gap: float
    bias: float
    time_left: float
    time_hidden: float
    free_disposal: float
    pace: float
    market_pace: float
    unsold_share: float
    sale_share: float
    excess_demand: float
    heavy_excess_demand: float
    demand_trend: float
    few_offers_so_far: float
    price_level: float
    displaced_value: float
    inverse_bundle_size: float
    options_per_arrival: float
    # The last three have one meaning with a forecast, and another without.
    resource_surprise: float
    market_surprise: float
    outlook: float


BASE_INPUTS = len(BaseInputs._fields)


@inner
def contrast(a: float, b: float) -> float:
    """Return (a - b) / (a + b), which is between -1 and 1 for non-negative numbers, and 0 if both are 0."""
    return (a - b) / (a + b + _TINY)


@inner
def base_inputs(s: State, signals: Signals, j: int, prices: CandidatePrices, sale_size: float) -> BaseInputs:
    """Return the base inputs of resource ``j``. ``sale_size`` is the mean amount of one of its sales."""
    market = signals.market
    resource = signals.resources[j]
    progress = estimated_progress(s, signals, now(s))
    unit_value = mean_unit_value(signals, j)
    remaining = usable_capacity(s, signals, j)
    arrivals = max(market.arrivals, 1.0)
    total_weight = market.total_weight + _TINY
    so_far, to_come = arrivals_while_open(s, signals, j, progress)
    units_to_come = resource.offered_units / so_far * to_come
    total = (
        prices.mirror_descent + prices.low_supply + prices.high_supply + prices.recent_demand + prices.prior
    )
    mean_price = total / 5 + 0.02 * unit_value
    if signals.descent.informed:
        excess_sales = resource.seen_sales - resource.expected_sales
        z_score = excess_sales / np.sqrt(resource.seen_sales + resource.expected_sales + 1)
        plan = signals.descent.plan
        resource_surprise = 2 * z_score / (abs(z_score) + 3)
        market_surprise = 4 * contrast(market_demand_ratio(signals), 1.0)
        outlook = 2 * contrast(planned_use(s, plan, j, progress), (1 - progress) * plan.to_come[j, 0])
    else:
        resource_surprise = 4 * contrast(resource.recent_value / (resource.recent_units + _TINY), unit_value)
        market_surprise = contrast(market.price_to_value_ratio, 1.0)
        outlook = 2 * contrast(prices.low_supply, prices.high_supply)
    return BaseInputs(
        mirror_descent_gap=2 * contrast(prices.mirror_descent, mean_price),
        low_supply_gap=2 * contrast(prices.low_supply, mean_price),
        high_supply_gap=2 * contrast(prices.high_supply, mean_price),
        recent_demand_gap=2 * contrast(prices.recent_demand, mean_price),
        prior_gap=2 * contrast(prices.prior, mean_price),
        bias=1.0,
        time_left=(1 - 2 * progress) * knows_time(s),
        time_hidden=1.0 - knows_time(s),
        free_disposal=1.0 * s.clock.free_disposal,
        pace=2 * usable_pace(s, signals, j, progress, sale_size),
        market_pace=2 * market.pace,
        unsold_share=contrast(remaining, s.capacities[j] - remaining),
        sale_share=3 * np.sqrt(sale_size / (remaining + sale_size)) - 1,
        excess_demand=contrast(units_to_come, 2 * remaining),
        heavy_excess_demand=contrast(units_to_come, 16 * remaining),
        demand_trend=2 * contrast(resource.recent_units / total_weight, resource.offered_units / arrivals),
        few_offers_so_far=2 / np.sqrt(1 + resource.offers / 4) - 0.5,
        price_level=2 * contrast(mean_price, unit_value),
        displaced_value=s.least[j] / (s.least[j] + mean_price + _TINY),
        inverse_bundle_size=2 * (resource.offers + 1) / (resource.total_bundle_size + 1) - 1,
        options_per_arrival=contrast(market.options, 2 * arrivals),
        resource_surprise=resource_surprise,
        market_surprise=market_surprise,
        outlook=outlook,
    )


@inner
def write_base_inputs(
    s: State, signals: Signals, j: int, prices: CandidatePrices, sale_size: float, out: np.ndarray
) -> None:
    """Write the ``base_inputs`` of resource ``j`` to the start of ``out``."""
    for k, value in enumerate(base_inputs(s, signals, j, prices, sale_size)):
        out[k] = value
