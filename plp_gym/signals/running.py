"""Running statistics of each resource's demand, and the five candidate prices that follow from them.

The agents mix the candidate prices, and ``observation="signals"`` shows them. The module docstring of
``plp_gym/frozen/shipped.py`` defines each one by a formula. They depend on the arrivals and on what was taken, never
on who decided, and they take constant memory.

``start_signals`` creates the statistics, ``update_signals`` updates them after each arrival, and
``candidate_prices`` reads them. ``bids.py`` defines the terms bid, demand curve, anchor and position.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.state import State, knows_time, now, open_for, options, passed_at, window
from plp_gym.forecasts.forecast import Forecast, plan_of, samples_of
from plp_gym.forecasts.plan import STAGES, plan_time
from plp_gym.model.instance import Instance
from plp_gym.signals.bids import (
    BID,
    BINS,
    add_bid,
    clearing_position,
    collect_bids,
    demand_at,
    expected_curves,
    position_of,
    price_at,
)
from plp_gym.signals.descent import (
    INFORMED,
    ONLINE,
    Descent,
    descent_price,
    descent_price_at,
    forecast_covers,
    planned_use,
    resource_scales,
    start_descent,
    update_descent,
)
from plp_gym.support.jit import Record, inner, new_record, record_type

_RECENCY_RATE = 10.0  # Recency weights grow by a factor of e over each tenth of the episode.
# In a ratio of seen to expected demand, the prior counts as this many sales.
_RESOURCE_PRIOR_SALES = 6.0
_MARKET_PRIOR_SALES = 20.0
_SMOOTHING = 0.02  # The weight of the newest sample in a market-wide moving average.
# A reference price is updated with each of a resource's first offers, and from then on at an interval.
_EARLY_OFFERS = 12
_UPDATE_INTERVAL = 4
_SOLD_OUT_MARKUP = 1e3  # The reference price of a resource without room is this multiple of its anchor.
_TINY = 1e-300

# The statistics of one resource. Here an offer is one arrival's bid for the resource, at whatever price.
RESOURCE_STATS = record_type(
    anchor=np.float64,  # The anchor of its curves: the forecast's mean unit value, or else the first one offered.
    reference_position=np.float64,  # The position of its reference price on those curves.
    smallest_amount=np.float64,  # The smallest amount that an offer has asked for.
    offers=np.float64,
    offered_units=np.float64,  # This field and the next two are sums over the offers.
    offered_value=np.float64,
    total_bundle_size=np.float64,
    recent_units=np.float64,  # The offered units and value again, with recency weights.
    recent_value=np.float64,
    seen_sales=np.float64,  # The demand so far at the reference price, in sales, as of that price's last update.
    expected_sales=np.float64,  # What the forecast expected that demand to be.
)
# The statistics of the whole market.
MARKET_STATS = record_type(
    arrivals=np.float64,
    options=np.float64,
    total_weight=np.float64,  # The sum of the arrivals' recency weights.
    seen_sales=np.float64,  # This field and the next are sums over the resources.
    expected_sales=np.float64,
    price_to_value_ratio=np.float64,  # A moving average of reference price / mean unit value, over the updates.
    pace=np.float64,  # A moving average of ``usable_pace``, over the same updates.
    forecast_length=np.float64,  # The mean number of arrivals in the forecast's episodes.
)


class Signals(NamedTuple):
    """The running price statistics of one episode."""

    descent: Descent
    resources: np.ndarray  # One RESOURCE_STATS record for each resource.
    market: Record  # A MARKET_STATS record.
    reference: (
        np.ndarray
    )  # The reference prices. A bid for one resource assumes that the others cost this much.
    overall: np.ndarray  # Resources x BINS: the demand curve of all bids so far.
    recent: np.ndarray  # The same curves with recency weights.
    expected: (
        np.ndarray
    )  # The forecast's demand curves, from ``expected_curves``. It has no rows without one.
    bids: np.ndarray  # Scratch space for the bids of one arrival.


class CandidatePrices(NamedTuple):
    """Five estimates of what one unit of a resource is worth. Saved weights depend on their order."""

    mirror_descent: float
    low_supply: float  # The price at which the demand to come would fill a little less than the supply.
    high_supply: float  # The same for a little more than the supply.
    recent_demand: float  # The price at which demand would fill the supply, if the recent traffic went on.
    prior: float  # The price by the uncorrected forecast or, without one, by the prices of other resources.


CANDIDATES = CandidatePrices._fields


def start_signals(market: Instance, horizon: int | None, forecast: Forecast | None) -> Signals:
    """Create the running price statistics for a new episode."""
    plan = None if forecast is None else plan_of(forecast)
    descent = start_descent(market, horizon, plan, ONLINE if plan is None else INFORMED)
    resources = np.zeros(market.resources, RESOURCE_STATS)
    market_stats = new_record(MARKET_STATS, price_to_value_ratio=1.0)
    reference = np.zeros(market.resources)
    expected = np.zeros((0, STAGES + 1, BINS))
    if forecast is not None and plan is not None:
        samples = samples_of(forecast)
        expected = expected_curves(forecast)
        market_stats["forecast_length"] = max(sum(sample.arrivals for sample in samples) / len(samples), 1.0)
        resources["anchor"] = plan.resources["typical"]
        reference[:] = plan.resources["price"]
    curves = np.zeros((2, market.resources, BINS))
    return Signals(
        descent=descent,
        resources=resources,
        market=market_stats,
        reference=reference,
        overall=curves[0],
        recent=curves[1],
        expected=expected,
        bids=np.zeros(market.resources, BID),
    )


@inner
def estimated_progress(s: State, signals: Signals, row: int) -> float:
    """Return the share of the episode that has passed at ``row``.

    With neither a horizon nor a clock, this is a guess from the forecast's length, or 0 without a forecast.
    """
    if knows_time(s) or not signals.descent.informed:
        return passed_at(s, row)
    return min((s.clock.first + row) / (1.5 * signals.market.forecast_length), 0.9)


@inner
def arrivals_to_come(s: State, signals: Signals, progress: float) -> float:
    """Estimate how many arrivals are still to come. The result is at least 1."""
    so_far = signals.market.arrivals
    if s.clock.horizon:
        return max(s.clock.horizon * (1 - progress), 1.0)
    if s.clock.timed:
        return max((so_far + 1) * (1 - progress) / (progress + 0.002), 1.0)
    return so_far + 20  # With no sign of the end, expect about as many again as have come.


@inner
def arrivals_while_open(s: State, signals: Signals, j: int, progress: float) -> tuple[float, float]:
    """Estimate how many arrivals have come while resource ``j`` was open, and how many still will."""
    so_far = max(signals.market.arrivals, 1.0)
    to_come = arrivals_to_come(s, signals, progress)
    open_so_far, open_to_come = open_for(s, j, progress)
    if open_so_far < progress:
        so_far = max(so_far * open_so_far / progress, 1.0)
    if open_to_come < 1 - progress:
        to_come = max(to_come * open_to_come / (1 - progress), 1.0)
    return so_far, to_come


@inner
def _forecast_stage(s: State, j: int, progress: float) -> tuple[int, float]:
    """Return the current stage of a resource's forecast, and the fraction of that stage that has passed."""
    opens, closes = window(s, j)
    stages_passed = plan_time(opens, closes, progress) * STAGES
    stage = min(int(stages_passed), STAGES - 1)
    return stage, stages_passed - stage


@inner
def _expected_demand_so_far(s: State, signals: Signals, j: int, progress: float, position: float) -> float:
    """Return the units that the forecast expected to be demanded by now, at the price at ``position``."""
    stage, fraction = _forecast_stage(s, j, progress)
    curves = signals.expected[j]
    from_this_stage = demand_at(curves[stage], position)
    from_next_stage = demand_at(curves[stage + 1], position)
    to_come = (1 - fraction) * from_this_stage + fraction * from_next_stage
    return _length_ratio(s, signals) * max(demand_at(curves[0], position) - to_come, 0.0)


@inner
def _length_ratio(s: State, signals: Signals) -> float:
    """Return the episode's length over that of the forecast's episodes, or 1 if the horizon is hidden."""
    return s.clock.horizon / signals.market.forecast_length if s.clock.horizon else 1.0


@inner
def market_demand_ratio(signals: Signals) -> float:
    """Return the ratio of seen to expected demand over all resources, shrunk towards 1."""
    seen = max(signals.market.seen_sales, 0.0) + _MARKET_PRIOR_SALES
    expected = max(signals.market.expected_sales, 0.0) + _MARKET_PRIOR_SALES
    return seen / expected


@inner
def _demand_ratio(signals: Signals, j: int) -> float:
    """Return the ratio of seen to expected demand for resource ``j``, shrunk towards the market's ratio."""
    resource = signals.resources[j]
    seen = resource.seen_sales + _RESOURCE_PRIOR_SALES * market_demand_ratio(signals)
    return seen / (resource.expected_sales + _RESOURCE_PRIOR_SALES)


@inner
def _competing_demand(
    s: State, signals: Signals, j: int, progress: float, demand_ratio: float
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], tuple[float, float, float]]:
    """Return three curves and their weights, whose weighted sum is the demand that competes for ``supply_of``.

    The demand to come is the forecast's times ``demand_ratio`` or, where no forecast covers the resource, the demand
    so far scaled to the time left.
    """
    past_weight = 1.0 if s.clock.free_disposal else 0.0  # What is held can be displaced, so it competes too.
    overall = signals.overall[j]
    if not forecast_covers(signals.descent, j):
        so_far, to_come = arrivals_while_open(s, signals, j, progress)
        return (overall, overall, overall), (past_weight + to_come / so_far, 0.0, 0.0)
    stage, fraction = _forecast_stage(s, j, progress)
    scale = demand_ratio * _length_ratio(s, signals)
    curves = overall, signals.expected[j, stage], signals.expected[j, stage + 1]
    return curves, (past_weight, scale * (1 - fraction), scale * fraction)


@inner
def usable_capacity(s: State, signals: Signals, j: int) -> float:
    """Return the remaining capacity, rounded down to a multiple of the smallest amount asked for so far."""
    remaining = max(s.capacities[j] - s.used[j], 0.0)
    smallest = signals.resources[j].smallest_amount
    return np.floor(remaining / smallest + 1e-6) * smallest if smallest else remaining


@inner
def supply_of(s: State, signals: Signals, j: int) -> float:
    """Return the units that demand competes for: the usable capacity, or the whole under free disposal."""
    return s.capacities[j] if s.clock.free_disposal else usable_capacity(s, signals, j)


@inner
def usable_pace(s: State, signals: Signals, j: int, progress: float, sale_size: float) -> float:
    """Return how far the usable capacity exceeds the planned use to come, on a scale from -1 to 1."""
    remaining = usable_capacity(s, signals, j)
    planned = planned_use(s, signals.descent.plan, j, progress)
    return (remaining - planned) / (remaining + planned + sale_size)


@inner
def mean_unit_value(signals: Signals, j: int) -> float:
    """Return a resource's mean unit value: the forecast's, or else that of the offers so far, or else 0."""
    resource = signals.resources[j]
    if resource.offers and not forecast_covers(signals.descent, j):
        return resource.offered_value / resource.offered_units
    return resource.anchor


@inner
def update_signals(s: State, signals: Signals, row: int) -> None:
    """Update the statistics with the arrival in ``row``, which has just been served."""
    update_descent(s, signals.descent, row)
    market = signals.market
    progress = estimated_progress(s, signals, row)
    recency_weight = np.exp(_RECENCY_RATE * progress) if knows_time(s) else (market.arrivals + 1) ** 3
    market.arrivals += 1
    market.options += len(options(s, row))
    market.total_weight += recency_weight
    for k in range(collect_bids(s, row, signals.reference, signals.bids)):
        bid = signals.bids[k]
        j = bid.resource
        resource = signals.resources[bid.resource]
        if not resource.anchor:
            resource.anchor = bid.value / bid.amount
        resource.smallest_amount = (
            min(resource.smallest_amount, bid.amount) if resource.offers else bid.amount
        )
        resource.offers += 1
        resource.total_bundle_size += bid.bundle_size
        resource.offered_units += bid.amount
        resource.offered_value += bid.value
        resource.recent_units += recency_weight * bid.amount
        resource.recent_value += recency_weight * bid.value
        if bid.price > 0:
            position = position_of(bid.price, resource.anchor)
            add_bid(signals.overall[j], position, bid.amount)
            add_bid(signals.recent[j], position, recency_weight * bid.amount)
        if resource.offers <= _EARLY_OFFERS or resource.offers % _UPDATE_INTERVAL == 0:
            _update_reference_price(s, signals, j, row)
        if supply_of(s, signals, j) < bid.amount * (1 - 1e-6):
            signals.reference[j] = _SOLD_OUT_MARKUP * resource.anchor


@inner
def _update_reference_price(s: State, signals: Signals, j: int, row: int) -> None:
    """Set the reference price halfway between the clearing price and mirror descent's price.

    The market's moving averages, and the seen and expected demand at the reference price, are updated with it.
    """
    market = signals.market
    resource = signals.resources[j]
    progress = estimated_progress(s, signals, row)
    curves, weights = _competing_demand(s, signals, j, progress, _demand_ratio(signals, j))
    clearing = price_at(clearing_position(curves, weights, supply_of(s, signals, j)), resource.anchor)
    price = max((clearing + descent_price_at(s, signals.descent, j, row, 1)) / 2, s.least[j])
    signals.reference[j] = price

    price_to_value_ratio = min(price / mean_unit_value(signals, j), 10.0)
    market.price_to_value_ratio += _SMOOTHING * (price_to_value_ratio - market.price_to_value_ratio)
    sale_size = resource_scales(signals.descent, j)[2]
    market.pace += _SMOOTHING * (usable_pace(s, signals, j, progress, sale_size) - market.pace)

    if forecast_covers(signals.descent, j):
        resource.reference_position = position_of(price, resource.anchor)
        seen = demand_at(signals.overall[j], resource.reference_position) / sale_size
        expected = _expected_demand_so_far(s, signals, j, progress, resource.reference_position) / sale_size
        market.seen_sales += seen - resource.seen_sales
        market.expected_sales += expected - resource.expected_sales
        resource.seen_sales = seen
        resource.expected_sales = expected


@inner
def candidate_prices(s: State, signals: Signals, j: int) -> CandidatePrices:
    """Return the candidate prices of resource ``j`` for the current arrival."""
    market = signals.market
    anchor = signals.resources[j].anchor
    progress = estimated_progress(s, signals, now(s))
    supply = supply_of(s, signals, j)
    sale_size = resource_scales(signals.descent, j)[2]

    # This is the standard deviation, in units, of a Poisson number of sales that fills the supply on average.
    deviation = np.sqrt(supply * sale_size)
    curves, weights = _competing_demand(s, signals, j, progress, _demand_ratio(signals, j))
    low_supply_position = clearing_position(curves, weights, max(supply - deviation, supply / 4))
    high_supply_position = clearing_position(curves, weights, supply + deviation)

    recent_weight = (
        arrivals_while_open(s, signals, j, progress)[1] / (market.total_weight + _TINY)
        if market.total_weight
        else 0.0
    )
    past_weight = 1.0 if s.clock.free_disposal else 0.0
    recent_curves = signals.overall[j], signals.recent[j], signals.recent[j]
    recent_position = clearing_position(recent_curves, (past_weight, recent_weight, 0.0), supply)

    if forecast_covers(signals.descent, j):
        curves, weights = _competing_demand(s, signals, j, progress, 1.0)
        prior = price_at(clearing_position(curves, weights, supply), anchor)
    else:
        prior = market.price_to_value_ratio * mean_unit_value(signals, j)
    return CandidatePrices(
        mirror_descent=descent_price(s, signals.descent, j),
        low_supply=price_at(low_supply_position, anchor),
        high_supply=price_at(high_supply_position, anchor),
        recent_demand=price_at(recent_position, anchor),
        prior=prior,
    )
