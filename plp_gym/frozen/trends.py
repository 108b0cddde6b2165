"""How the market as a whole is changing: its arrival rate, and how far demand strays from the past or the forecast.

Only the ``WideNetwork`` uses these statistics. The module docstring of ``plp_gym/frozen/shipped.py`` shows how.
"""

from __future__ import annotations

import numpy as np

from plp_gym.engine.state import State, now, options, uses
from plp_gym.frozen.facts import contrast
from plp_gym.signals.bids import clearing_price
from plp_gym.signals.descent import forecast_covers, resource_scales
from plp_gym.signals.running import (
    Signals,
    arrivals_while_open,
    estimated_progress,
    mean_unit_value,
    supply_of,
)
from plp_gym.support.jit import Record, inner, record_type

# In a decaying count, an arrival has the weight exp(-decay * the share of the episode that has passed since).
_FAST_DECAY = 25.0
_SLOW_DECAY = 8.0
_SMOOTHING = 0.02  # The weight of the newest arrival in a moving average.
_TINY = 1e-300

TRENDS = record_type(
    last_progress=np.float64,  # The share of the episode that had passed at the latest arrival.
    fast_count=np.float64,  # The two decaying counts of the arrivals.
    slow_count=np.float64,
    offers=np.float64,  # This field and the next two are sums over the arrivals, with one offer for each.
    offered_value=np.float64,
    offered_units=np.float64,
    demand_volatility=np.float64,  # A moving average of |contrast(a resource's recent demand, its mean demand)|.
    value_forecast_error=np.float64,  # A moving average of |value_surprise|.
)


@inner
def value_surprise(signals: Signals, j: int) -> float:
    """Return the contrast between the mean unit value offered to resource ``j`` and the forecast's.

    The result is 0 until the resource has had an offer, and where no forecast covers it.
    """
    resource = signals.resources[j]
    if resource.offers and forecast_covers(signals.descent, j):
        return contrast(resource.offered_value / resource.offered_units, resource.anchor)
    return 0.0


@inner
def observe_trends(s: State, signals: Signals, trends: Record, row: int) -> None:
    """Update the trends with the arrival in ``row``. The ``signals`` must already have been updated with it."""
    progress = estimated_progress(s, signals, row)
    market = signals.market
    trends.fast_count = 1 + trends.fast_count * np.exp(_FAST_DECAY * (trends.last_progress - progress))
    trends.slow_count = 1 + trends.slow_count * np.exp(_SLOW_DECAY * (trends.last_progress - progress))
    trends.last_progress = progress
    for option in options(s, row):
        for use in uses(s, option):
            resource = signals.resources[s.resource[use]]
            recent_demand = resource.recent_units / market.total_weight
            demand_trend = contrast(recent_demand, resource.offered_units / market.arrivals)
            trends.offers += 1
            trends.offered_value += s.values[option] / len(uses(s, option))
            trends.offered_units += s.amount[use]
            trends.demand_volatility += _SMOOTHING * (abs(demand_trend) - trends.demand_volatility)
            value_error = abs(value_surprise(signals, s.resource[use]))
            trends.value_forecast_error += _SMOOTHING * (value_error - trends.value_forecast_error)
            return  # The first resource of the first option stands for the whole arrival.


@inner
def estimated_unit_value(signals: Signals, trends: Record, j: int) -> float:
    """Return the mean unit value of resource ``j``, or the market's while nothing is known of the resource."""
    return mean_unit_value(signals, j) or trends.offered_value / (trends.offered_units + _TINY)


@inner
def estimated_sale_size(signals: Signals, trends: Record, j: int) -> float:
    """Return the mean amount of a sale of resource ``j``, or the market's while nothing is known of the resource."""
    if signals.resources[j].anchor or not trends.offers:
        return resource_scales(signals.descent, j)[2]
    return trends.offered_units / trends.offers


@inner
def _relative_rate(count: float, decay: float, signals: Signals, progress: float) -> float:
    """Return a decaying count over what it would be if the arrivals so far had come evenly, shrunk towards 1."""
    even_count = signals.market.arrivals * (1 - np.exp(-decay * progress)) / (decay * progress + _TINY)
    return (count + 2) / (even_count + 2)


@inner
def arrival_rates(s: State, signals: Signals, trends: Record) -> tuple[float, float]:
    """Return the arrival rate by the fast count and by the slow count, each over the mean rate so far.

    Without a clock both are 1. ``tests/signals/test_signals.py`` computes them in plain NumPy.
    """
    if not s.clock.timed or not trends.last_progress:
        return 1.0, 1.0
    return (
        _relative_rate(trends.fast_count, _FAST_DECAY, signals, trends.last_progress),
        _relative_rate(trends.slow_count, _SLOW_DECAY, signals, trends.last_progress),
    )


@inner
def price_at_rate(s: State, signals: Signals, j: int, rate: float) -> float:
    """Return the clearing price if bids like those so far go on coming at ``rate`` times their mean rate."""
    so_far, to_come = arrivals_while_open(s, signals, j, estimated_progress(s, signals, now(s)))
    past_weight = 1.0 if s.clock.free_disposal else 0.0  # What is held can be displaced, so it competes too.
    weight = past_weight + rate * to_come / so_far
    return clearing_price(signals.overall[j], weight, supply_of(s, signals, j), signals.resources[j].anchor)
