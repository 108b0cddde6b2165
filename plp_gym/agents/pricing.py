"""How a graph agent prices a resource, and what it remembers of an episode.

The network reads two rows of the graph (``signals/columns.py``): that of the episode, and the one that resource j
would have in an option that asked for j's mean amount. It also reads the further inputs of this module. With its
output y, the price of j is::

    price = max(reference * exp(min(y - 0.7, 6)), the value that a sale would displace)

Without a forecast, the *reference* is the mean unit value of the offers to j so far, or of the offers to all resources
if j has had none. With a forecast, it is ``exp(0.6) * (marginal value + mean unit value / 10)``, from
``signals/marginal.py``. If the forecast expects no offer to j, the first reference applies.

An arrival is counted only after it has been served, so its prices are posted before its options are seen. For the same
reason the input ``log_options`` is always 0.

The episode's row has means over all the resources. Computing them at every arrival would take long in a large market.
So they are computed in passes that visit 32 resources for each arrival, and the network reads the last complete pass.

``tests/agents/test_graph_agent.py`` has a plain-Python twin for markets without a forecast or a calendar. The tests of
``signals/marginal.py`` and ``signals/booking.py`` cover what those two add.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.agents.network import Architecture, Network, Workspace, output_of, read_episode_inputs
from plp_gym.engine.rules import fits
from plp_gym.engine.state import State, options, passed, passed_at, resource_of, taken, uses
from plp_gym.model.instance import Instance
from plp_gym.signals.bids import add_units
from plp_gym.signals.booking import Curves, curve_price, demand_to_come, observe_demand, start_curves
from plp_gym.signals.columns import UseRow
from plp_gym.signals.counts import Counts, count_arrival, count_sales, start_counts
from plp_gym.signals.inputs import (
    EPISODE_INPUTS,
    USE_INPUTS,
    factor_of,
    write_episode_inputs,
    write_inputs,
    write_use_inputs,
)
from plp_gym.signals.marginal import (
    LESS_DEMAND,
    MORE_DEMAND,
    PRICE_BINS,
    ExpectedDemand,
    interpolate,
    marginal_values,
    market_requested_by,
    stage_at,
)
from plp_gym.signals.rows import Totals, episode_row, log_ratio, mean_of, totals_over, use_row
from plp_gym.support.jit import Record, inner, new_record, record_type

RESOURCES_PER_ARRIVAL = 32  # How many resources each arrival adds to the sums of the episode's row.
_FLOOR = 0.1  # This share of the mean unit value is added to a price before its logarithm is taken.
# With this factor, an untrained agent's price is about 0.9 * (marginal value + floor).
_FORECAST_MARKUP = np.exp(0.6)
# A ratio of what was seen to what was expected is shrunk towards 1 by this many offers, or this many arrivals.
_PRIOR_OFFERS = 3.0
_PRIOR_ARRIVALS = 10.0
_BLOCKED_WEIGHT = 0.1  # The weight of the latest arrival in the moving average ``share_blocked``.
_LOG_DEMAND_RANGE = np.log(MORE_DEMAND / LESS_DEMAND)


class PriceInputs(NamedTuple):
    """A resource's further inputs, for every graph agent. Saved weights depend on their order."""

    displaced_share: float  # h / (h + the mean unit value), where a sale would displace the value h
    # ln(the value per offer, shrunk by three offers towards that of all resources / the value per offer)
    log_shrinkage: float
    log_share_sold: float  # ln(recent units sold / recent units requested), with a little added to both
    # ln(0.02 + value_deviation), or 0 before the second offer. It is far lower for equal values than for others.
    log_deviation: float
    deviation_times_excess: float  # value_deviation x (log_load - log_pace)
    # log_pace x sqrt(remaining / the mean amount) / 3. This measures the pace against the noise of the sales.
    scaled_pace: float
    log_curve_price: float  # ln(0.1 + the booking curve's price / the mean unit value); 0 without a calendar
    # ln((0.5 + the booking curve's sales to come) / (0.5 + sales left)); 0 without a calendar
    log_curve_excess: float


class ForecastInputs(NamedTuple):
    """A resource's further inputs, for an agent with a forecast. Prices in them include the floor."""

    is_unexpected: float  # 1 if the forecast expects no offer, and then the other inputs are 0
    log_marginal_value: float  # ln(the marginal value / the forecast's mean unit value)
    log_forecast_price: float  # 2 ln(the forecast's price / the marginal value)
    log_with_more_demand: float  # 3 ln(the marginal value with 25% more demand / the marginal value)
    log_with_less_demand: float  # 3 ln(the marginal value with 20% less demand / the marginal value)
    log_requests_ratio: float  # 2 ln(the units requested so far / those expected)
    log_values_ratio: float  # 2 ln(the mean unit value so far / the forecast's)
    # The next two multiply an ln(units requested / those expected) by the marginal value's elasticity to demand.
    requests_effect: float  # This has the resource's own ratio.
    market_requests_effect: float  # This has the ratio of the whole market.
    # ln((the units expected to be requested from now on + one offer) / (those left + one))
    log_forecast_load: float


class MarketInputs(NamedTuple):
    """The episode's further inputs, for every graph agent."""

    log_overall_deviation: float  # ln(0.02 + overall_value_deviation), or 0 before the second offer
    # The next two tell how likely a bundle is to fit. If few do, a resource has less demand than its offers suggest.
    # ln(0.02 + the recent share of options that fitted once their arrival had been served)
    log_share_fitting: float
    log_chance_to_fit: float  # ln(0.02 + mean_share_left ** the mean number of uses per option)
    has_clock: float  # 1 if the share of the episode that has passed is read from a clock
    has_calendar: float
    closing_range: float  # 2 sqrt(the last time at which a resource closes - the first)
    log_market_requests_ratio: float  # 3 ln(the requests so far / those expected); 0 without a forecast
    # 3 ln(the value offered so far / that of the same units in the forecast); 0 without a forecast
    log_market_values_ratio: float


_PRICE_INPUTS_START = len(USE_INPUTS)
_FORECAST_INPUTS_START = _PRICE_INPUTS_START + len(PriceInputs._fields)
_MARKET_INPUTS_START = len(EPISODE_INPUTS)
_TOTALS = len(Totals._fields)


def input_names(has_forecast: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the inputs that describe a resource, and of those that describe the episode."""
    from_forecast = ForecastInputs._fields if has_forecast else ()
    return (*USE_INPUTS, *PriceInputs._fields, *from_forecast), (*EPISODE_INPUTS, *MarketInputs._fields)


# Sums over the offers to all resources.
POOLED = record_type(
    offered_value=np.float64,
    offered_units=np.float64,
    # The next three count only resources that the forecast expects offers to.
    expected_offers_value=np.float64,
    offered_worth=np.float64,  # The units offered, each at the forecast's unit value.
    requested_worth=np.float64,  # The units requested, each at the forecast's unit value.
    share_blocked=np.float64,  # A moving average, over arrivals, of the share of their options that do not fit.
    next_resource=np.int64,  # The first resource that the unfinished sums of the episode's row lack.
)
# The moment for which the workspace holds the episode's inputs, and two numbers that were computed with them.
_CACHED = record_type(arrivals=np.int64, progress=np.float64, timed=np.bool_, log_requests_ratio=np.float64)


class GraphRule(NamedTuple):
    """The network and the memory of a graph agent in one episode."""

    counts: Counts
    pooled: Record  # A POOLED record.
    # Two rows with the fields of ``Totals``: the last complete sums, and the unfinished ones.
    totals: np.ndarray
    curves: Curves | None  # The booking curves, or None without a calendar.
    # With a forecast, for each resource and bin of price, the units sold under free disposal at that price or more.
    held: np.ndarray
    demand: ExpectedDemand
    network: Network
    workspace: Workspace
    cached: Record  # A _CACHED record.


def start_rule(
    architecture: Architecture, network: Network, market: Instance, demand: ExpectedDemand
) -> GraphRule:
    """Create a graph agent's memory for a new episode. For an agent without a forecast, ``demand`` has no rows."""
    return GraphRule(
        counts=start_counts(market.resources),
        pooled=new_record(POOLED),
        totals=np.zeros((2, _TOTALS)),
        curves=None if market.windows is None else start_curves(market),
        held=np.zeros((len(demand.resources), PRICE_BINS)),
        demand=demand,
        network=network,
        workspace=architecture.workspace(),
        cached=new_record(_CACHED, arrivals=-1),
    )


@inner
def _length_ratio(s: State, demand: ExpectedDemand) -> float:
    """Return the episode's length over that of the forecast's episodes, or 1 if the length is not told."""
    return s.clock.horizon / demand.arrivals if s.clock.horizon and demand.arrivals else 1.0


@inner
def _log_deviation(deviation: float, offers: float) -> float:
    return np.log(0.02 + deviation) if offers > 1 else 0.0


@inner
def _closing_range(curves: Curves | None) -> float:
    return 0.0 if curves is None else 2 * np.sqrt(curves.summary.closing_range)


@inner
def _read_episode(s: State, rule: GraphRule) -> None:
    """Give the network the episode's inputs, unless it has those of this moment already."""
    cached = rule.cached
    arrivals = rule.counts.episode.arrivals
    if cached.arrivals == arrivals and cached.progress == passed(s) and cached.timed == s.clock.timed:
        return
    cached.arrivals = arrivals
    cached.progress = passed(s)
    cached.timed = s.clock.timed

    sums = rule.totals[0]
    totals = Totals(sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7], sums[8])
    inputs = rule.workspace.inputs[rule.network.resource_inputs :]
    row = episode_row(s, rule.counts, totals, 0)
    write_episode_inputs(row, inputs)
    pooled = rule.pooled
    prior = _PRIOR_ARRIVALS * rule.demand.best_value
    expected_worth = _length_ratio(s, rule.demand) * market_requested_by(rule.demand, passed(s))
    cached.log_requests_ratio = log_ratio(pooled.requested_worth + prior, expected_worth + prior)
    further = MarketInputs(
        log_overall_deviation=_log_deviation(row.overall_value_deviation, rule.counts.episode.offers),
        log_share_fitting=np.log(0.02 + 1 - pooled.share_blocked),
        log_chance_to_fit=np.log(0.02 + row.mean_share_left ** np.exp(row.log_mean_uses))
        if arrivals
        else 0.0,
        has_clock=1.0 * s.clock.timed,
        has_calendar=1.0 * (len(s.windows) > 0),
        closing_range=_closing_range(rule.curves),
        log_market_requests_ratio=3 * cached.log_requests_ratio,
        log_market_values_ratio=3
        * log_ratio(pooled.expected_offers_value + prior, pooled.offered_worth + prior),
    )
    write_inputs(further, inputs[_MARKET_INPUTS_START:])
    read_episode_inputs(rule.network, rule.workspace)


@inner
def _is_expected(demand: ExpectedDemand, j: int) -> bool:
    """Return whether there is a forecast, and it expects offers to resource ``j``."""
    return len(demand.resources) > 0 and demand.resources[j].unit_value > 0


@inner
def _mean_offer(rule: GraphRule, j: int) -> tuple[float, float]:
    """Return the mean amount and unit value of the offers to resource ``j``, or zeros if nothing is known.

    Until it has had an offer, the forecast's stand in, or else the means over all resources.
    """
    resource = rule.counts.resources[j]
    if resource.offers:
        return resource.offered_units / resource.offers, resource.offered_value / resource.offered_units
    if _is_expected(rule.demand, j):
        return rule.demand.resources[j].amount, rule.demand.resources[j].unit_value
    pooled = rule.pooled
    amount = mean_of(pooled.offered_units, rule.counts.episode.offers)
    return amount, mean_of(pooled.offered_value, pooled.offered_units)


@inner
def _curve_inputs(
    s: State, curves: Curves | None, j: int, amount: float, unit_value: float
) -> tuple[float, float]:
    """Return the inputs ``log_curve_price`` and ``log_curve_excess``."""
    if curves is None:
        return 0.0, 0.0
    sales_to_come = max(demand_to_come(s, curves, j), 0.0)
    sales_left = max(s.capacities[j] - s.used[j], 0.0) / amount
    return (
        np.log(_FLOOR + curve_price(s, curves, j, sales_to_come) / unit_value),
        np.log((sales_to_come + 0.5) / (sales_left + 0.5)),
    )


@inner
def _price_inputs(
    s: State, rule: GraphRule, j: int, row: UseRow, amount: float, unit_value: float
) -> PriceInputs:
    resource = rule.counts.resources[j]
    episode = rule.counts.episode
    prior_value = _PRIOR_OFFERS * mean_of(rule.pooled.offered_value, episode.offers)
    shrunk_value = (resource.offered_value + prior_value) / (resource.offers + _PRIOR_OFFERS)
    # Adding about half of one recent sale to both sums keeps their ratio near 1 while there have been few offers.
    prior_units = 2 * amount * mean_of(episode.recent_arrivals, episode.arrivals)
    log_curve_price, log_curve_excess = _curve_inputs(s, rule.curves, j, amount, unit_value)
    return PriceInputs(
        displaced_share=s.least[j] / (s.least[j] + unit_value),
        log_shrinkage=log_ratio(shrunk_value, amount * unit_value),
        log_share_sold=log_ratio(
            resource.recent_sold_units + prior_units, resource.recent_requested_units + prior_units
        ),
        log_deviation=_log_deviation(row.value_deviation, resource.offers),
        deviation_times_excess=row.value_deviation * (row.log_load - row.log_pace),
        scaled_pace=row.log_pace * np.sqrt(row.share_left * s.capacities[j] / amount) / 3,
        log_curve_price=log_curve_price,
        log_curve_excess=log_curve_excess,
    )


@inner
def _forecast_inputs(s: State, rule: GraphRule, j: int) -> tuple[float, ForecastInputs]:
    """Return the marginal value with its floor, and the inputs, for a resource that the forecast expects offers to."""
    demand = rule.demand
    expected = demand.resources[j]
    resource = rule.counts.resources[j]
    volume = _length_ratio(s, demand)
    left = s.capacities[j] if s.clock.free_disposal else s.capacities[j] - s.used[j]
    supply = max(left - expected.amount / 2, expected.amount / 2)
    stage, share = stage_at(demand, j, passed(s))
    marginal, with_more, with_less = marginal_values(demand, j, stage, share, volume, supply, rule.held[j])
    floor = _FLOOR * expected.unit_value
    marginal += floor
    log_with_more = np.log((with_more + floor) / marginal)
    log_with_less = np.log((with_less + floor) / marginal)
    elasticity = (log_with_more - log_with_less) / _LOG_DEMAND_RANGE

    prior_units = _PRIOR_OFFERS * expected.amount
    expected_requests = volume * interpolate(demand.requested[j], stage, share)
    requests_to_come = volume * demand.requested[j, -1] - expected_requests
    log_requests = np.log((resource.requested_units + prior_units) / (expected_requests + prior_units))
    seen_value = resource.offered_value + prior_units * expected.unit_value
    return marginal, ForecastInputs(
        is_unexpected=0.0,
        log_marginal_value=np.log(marginal / expected.unit_value),
        log_forecast_price=2 * np.log((expected.price + floor) / marginal),
        log_with_more_demand=3 * log_with_more,
        log_with_less_demand=3 * log_with_less,
        log_requests_ratio=2 * log_requests,
        log_values_ratio=2
        * np.log(seen_value / (resource.offered_units + prior_units) / expected.unit_value),
        requests_effect=elasticity * log_requests,
        market_requests_effect=elasticity * rule.cached.log_requests_ratio,
        log_forecast_load=np.log((requests_to_come + expected.amount) / (supply + 1.5 * expected.amount)),
    )


@inner
def price(s: State, rule: GraphRule, j: int) -> float:
    """Return the price of resource ``j``. This leaves the network's inputs in the workspace, for the trainer."""
    amount, unit_value = _mean_offer(rule, j)
    if unit_value <= 0 or s.capacities[j] <= 0:
        return s.least[j]
    _read_episode(s, rule)
    inputs = rule.workspace.inputs
    row = use_row(s, rule.counts, j, amount, 0)
    write_use_inputs(row, inputs)
    write_inputs(_price_inputs(s, rule, j, row, amount, unit_value), inputs[_PRICE_INPUTS_START:])
    reference = unit_value
    if _is_expected(rule.demand, j):
        marginal_value, from_forecast = _forecast_inputs(s, rule, j)
        write_inputs(from_forecast, inputs[_FORECAST_INPUTS_START:])
        reference = _FORECAST_MARKUP * marginal_value
    elif len(rule.demand.resources):
        inputs[_FORECAST_INPUTS_START : rule.network.resource_inputs] = 0.0
        inputs[_FORECAST_INPUTS_START] = 1.0  # This is is_unexpected.
    return max(reference * factor_of(output_of(rule.network, rule.workspace)), s.least[j])


@inner
def _pool_offers(s: State, rule: GraphRule, row: int) -> None:
    """Add the offers of the arrival in ``row`` to the sums over all resources."""
    pooled = rule.pooled
    valuable_options = 0
    blocked_options = 0
    for option in options(s, row):
        if s.values[option] > 0:
            valuable_options += 1
            blocked_options += not fits(s, option)
    if valuable_options:
        pooled.share_blocked += _BLOCKED_WEIGHT * (blocked_options / valuable_options - pooled.share_blocked)
    for option in options(s, row):
        if s.values[option] <= 0:
            continue
        for use in uses(s, option):
            j = resource_of(s, use)
            value = s.values[option] / len(uses(s, option))
            pooled.offered_value += value
            pooled.offered_units += s.amount[use]
            if _is_expected(rule.demand, j):
                worth = s.amount[use] * rule.demand.resources[j].unit_value
                pooled.expected_offers_value += value
                pooled.offered_worth += worth
                pooled.requested_worth += worth / valuable_options


@inner
def _continue_totals(s: State, rule: GraphRule, row: int) -> None:
    """Add the next resources to the unfinished sums. Until the first sums are complete, the unfinished ones serve."""
    resources = len(s.capacities)
    first = rule.pooled.next_resource
    # Resources without capacity do not count, so that adding some to a market changes no price.
    stop = first
    counted = 0
    while stop < resources and (counted < RESOURCES_PER_ARRIVAL or s.capacities[stop] <= 0):
        counted += s.capacities[stop] > 0
        stop += 1
    for k, part in enumerate(totals_over(s, rule.counts, first, stop, passed_at(s, row))):
        rule.totals[1, k] = rule.totals[1, k] + part if first else part
    resources_summed = rule.totals[1, 0]
    is_first_pass = resources_summed == rule.counts.episode.arrivals * RESOURCES_PER_ARRIVAL
    if stop == resources or is_first_pass:
        for k in range(_TOTALS):
            rule.totals[0, k] = rule.totals[1, k]
    rule.pooled.next_resource = stop if stop < resources else 0


@inner
def _observe_curves(s: State, curves: Curves | None, row: int) -> None:
    if curves is not None:
        observe_demand(s, curves, row)


@inner
def learn(s: State, rule: GraphRule, row: int) -> None:
    """Update the memory with the arrival in ``row``, which has just been served."""
    count_arrival(s, rule.counts, row)
    count_sales(s, rule.counts, row)
    _pool_offers(s, rule, row)
    _continue_totals(s, rule, row)
    _observe_curves(s, rule.curves, row)
    if s.clock.free_disposal and s.actions[row] and len(rule.held):
        option = taken(s, row)
        j = resource_of(s, s.bundle[option])  # Under free disposal, a bundle's index is that of its only use.
        # A displaced sale is never taken out of ``held``. At any price up to its value, the more valuable sales that
        # displaced it fill the capacity without it.
        add_units(rule.demand.edges[j], s.values[option], 1.0, rule.held[j])
