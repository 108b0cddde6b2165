"""The rows of the graph: the facts of an option, of a use of a resource, and of the episode so far.

``observation="graph"`` shows these rows, and the agents read them. ``columns.py`` names the columns, and
``tests/literal_graph.py`` is this file's plain-Python twin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.rules import displaced
from plp_gym.engine.state import State, knows_time, passed, uses, window
from plp_gym.signals.columns import LOG_LIMIT, VALUE_LIMIT, EpisodeRow, OptionRow, UseRow
from plp_gym.signals.counts import Counts, time_open
from plp_gym.support.jit import inner

# A smaller share of a capacity than this is only the rounding error of adding up the amounts that were sold.
_ROUNDING_ERROR = 1e-10


class Totals(NamedTuple):
    """Sums over resources, for the episode's row. A resource that has no capacity is in none of them."""

    resources: float
    open_resources: float
    open_share_left: float
    open_load: float  # A resource's load is the units requested over its capacity.
    windows_elapsed: float  # The share of each open resource's window that has elapsed.
    windows_left: float
    closed_resources: float
    closed_share_left: float
    closed_load: float


@inner
def _ratio(numerator: float, denominator: float) -> float:
    """Return the ratio, up to ``VALUE_LIMIT``; or 0 if the denominator is 0."""
    return min(numerator / denominator, VALUE_LIMIT) if denominator > 0 else 0.0


@inner
def log_ratio(numerator: float, denominator: float) -> float:
    """Return the logarithm of the ratio, clipped to ``LOG_LIMIT``; or 0 if either number is 0."""
    if numerator <= 0 or denominator <= 0:
        return 0.0
    return min(max(np.log(numerator / denominator), -LOG_LIMIT), LOG_LIMIT)


@inner
def mean_of(total: float, count: float) -> float:
    """Return ``total / count``, or 0 if the count is 0."""
    return total / count if count > 0 else 0.0


@inner
def _deviation(squared_deviations: float, count: float) -> float:
    """Return the standard deviation from a sum of squared deviations, up to ``LOG_LIMIT``."""
    return min(np.sqrt(mean_of(squared_deviations, count)), LOG_LIMIT)


@inner
def value_scale(counts: Counts) -> float:
    """Return the mean best value of the arrivals so far, among those that have an option of positive value."""
    return mean_of(counts.episode.best_value, counts.episode.valuable_arrivals)


@inner
def option_row(s: State, counts: Counts, option: int) -> OptionRow:
    """Return the row of one feasible option."""
    return OptionRow(
        value=_ratio(s.values[option], value_scale(counts)),
        displaced=_ratio(displaced(s, option), value_scale(counts)),
        log_uses=np.log1p(float(len(uses(s, option)))),
    )


@inner
def _window_shares(s: State, resource: int, progress: float) -> tuple[float, float]:
    """Return the shares of a resource's window that have elapsed at ``progress``, and that are left."""
    elapsed, left = time_open(s, resource, progress)
    return elapsed / (elapsed + left), left / (elapsed + left)


@inner
def _remaining(s: State, j: int) -> float:
    """Return the capacity that resource ``j`` has left, which is exactly 0 if it is sold out."""
    remaining = s.capacities[j] - s.used[j]
    return remaining if remaining > _ROUNDING_ERROR * s.capacities[j] else 0.0


@inner
def use_row(s: State, counts: Counts, j: int, amount: float, action: int) -> UseRow:
    """Return the row of a use of ``amount`` units of resource ``j``, by the option that ``action`` takes."""
    resource = counts.resources[j]
    episode = counts.episode
    capacity = s.capacities[j]
    remaining = _remaining(s, j)
    mean_unit_value = mean_of(resource.offered_value, resource.offered_units)
    typical_unit_value = np.exp(resource.mean_log_unit_value)
    open_for, closes_in = time_open(s, j, passed(s))
    window_elapsed, window_left = _window_shares(s, j, passed(s))
    return UseRow(
        option=float(action),
        resource=float(resource.first_row),
        usual_value=_ratio(amount * mean_unit_value, value_scale(counts)),
        share_left=remaining / capacity,
        log_uses_left=log_ratio(remaining + amount, amount),
        log_capacity=log_ratio(capacity, amount),
        log_pace=log_ratio(remaining + amount / 2, capacity * window_left),
        log_load=log_ratio(resource.requested_units, capacity * window_elapsed),
        log_recent_load=log_ratio(
            mean_of(resource.recent_requested_units, episode.recent_arrivals),
            mean_of(resource.requested_units, episode.arrivals),
        ),
        log_offers=np.log1p(resource.offers),
        log_rivals=log_ratio(resource.offered_units, resource.requested_units),
        log_amount=log_ratio(amount, mean_of(resource.offered_units, resource.offers)),
        share_of_best=mean_of(resource.share_of_best, resource.offers),
        log_typical_value=log_ratio(typical_unit_value, mean_unit_value),
        value_deviation=_deviation(resource.squared_deviations, resource.offers),
        log_top_value=log_ratio(resource.top_unit_value, mean_unit_value),
        log_recent_value=log_ratio(
            mean_of(resource.recent_offered_value, resource.recent_offered_units), mean_unit_value
        ),
        log_sales=np.log1p(resource.sales),
        log_sale_value=log_ratio(mean_of(resource.sold_value, resource.sold_units), mean_unit_value),
        log_recent_sale_value=log_ratio(
            mean_of(resource.recent_sold_value, resource.recent_sold_units), mean_unit_value
        ),
        recent_share_sold=_ratio(resource.recent_sold_units, resource.recent_offered_units),
        open_for=open_for,
        closes_in=closes_in,
        log_lead=log_ratio(closes_in, np.exp(episode.mean_log_lead)),
    )


@inner
def totals_over(s: State, counts: Counts, first: int, stop: int, progress: float) -> Totals:
    """Return the sums over the resources in ``range(first, stop)``, once the share ``progress`` has passed."""
    open_resources = open_share_left = open_load = windows_elapsed = windows_left = 0.0
    closed_resources = closed_share_left = closed_load = 0.0
    resources = 0.0
    for j in range(first, stop):
        if s.capacities[j] <= 0:
            continue
        resources += 1
        share_left = _remaining(s, j) / s.capacities[j]
        load = counts.resources[j].requested_units / s.capacities[j]
        opens, closes = window(s, j)
        if progress > closes:
            closed_resources += 1
            closed_share_left += share_left
            closed_load += load
        elif progress >= opens:
            window_elapsed, window_left = _window_shares(s, j, progress)
            open_resources += 1
            open_share_left += share_left
            open_load += load
            windows_elapsed += window_elapsed
            windows_left += window_left
    return Totals(
        resources=resources,
        open_resources=open_resources,
        open_share_left=open_share_left,
        open_load=open_load,
        windows_elapsed=windows_elapsed,
        windows_left=windows_left,
        closed_resources=closed_resources,
        closed_share_left=closed_share_left,
        closed_load=closed_load,
    )


@inner
def episode_row(s: State, counts: Counts, totals: Totals, option_count: int) -> EpisodeRow:
    """Return the row that describes the episode so far, at an arrival that has ``option_count`` options."""
    episode = counts.episode
    mean_gap = mean_of(passed(s), episode.arrivals) if s.clock.timed else 0.0
    recent_gap = mean_of(episode.recent_gaps, episode.recent_arrivals)
    return EpisodeRow(
        knows_time=1.0 * knows_time(s),
        free_disposal=1.0 * s.clock.free_disposal,
        time_left=1 - passed(s),
        log_arrivals=np.log1p(float(episode.arrivals)),
        log_recent_rate=log_ratio(mean_gap, recent_gap),
        log_options=np.log1p(float(option_count)),
        log_mean_options=log_ratio(episode.options, episode.valuable_arrivals),
        log_mean_uses=log_ratio(episode.offers, episode.options),
        log_recent_best_value=log_ratio(
            mean_of(episode.recent_best_value, episode.recent_valuable_arrivals), value_scale(counts)
        ),
        overall_value_deviation=_deviation(episode.squared_value_deviations, episode.offers),
        recent_markup=min(max(mean_of(episode.recent_markup, episode.recent_sales), -LOG_LIMIT), LOG_LIMIT),
        log_mean_lead=episode.mean_log_lead,
        lead_deviation=_deviation(episode.squared_lead_deviations, episode.offers),
        mean_share_left=mean_of(totals.open_share_left, totals.open_resources),
        log_mean_pace=log_ratio(totals.open_share_left, totals.windows_left),
        log_mean_load=log_ratio(totals.open_load, totals.windows_elapsed),
        share_closed=mean_of(totals.closed_resources, totals.resources),
        closed_share_left=mean_of(totals.closed_share_left, totals.closed_resources),
        log_closed_load=log_ratio(totals.closed_resources + totals.closed_load, totals.closed_resources),
    )
