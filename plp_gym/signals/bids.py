"""What arrivals would pay for a unit of each resource, and the demand curves that add those bids up.

An arrival's *bid* for resource j is the price at which it would just stop using j, while all other prices stay fixed:

    bid = prices[j] + (best gain with j - best gain without j) / amount of j

An option's gain is its value less its cost at ``prices``, and declining gains 0.

A *demand curve* is an array of ``BINS`` points. Point k holds the units whose bids are at least

    anchor * exp((k - BINS / 2) * LOG_PRICE_STEP)

where the *anchor* is a unit value that is typical of the resource. Point 0 stands for any positive bid. A *position*
is an index into a curve that may be fractional.

``tests/signals/test_signals.py`` checks the bids and the clearing prices against their definitions.
"""

from __future__ import annotations

import numpy as np

from plp_gym.engine.rules import cost
from plp_gym.engine.state import Arrivals, options, uses
from plp_gym.forecasts.forecast import Forecast, derived, plan_of, samples_of
from plp_gym.forecasts.plan import STAGES, stages_of
from plp_gym.model.instance import concatenate
from plp_gym.offline.program import Program, program
from plp_gym.support.checks import within_limit
from plp_gym.support.jit import inner, kernel, record_type

# A curve covers the prices from a 120th of its anchor to 120 times the anchor, in steps of about 10%.
BINS = 96
LOG_PRICE_STEP = 0.1

BID = record_type(
    resource=np.int64,
    amount=np.float64,  # How much of the resource is used by the best option that uses it.
    gain=np.float64,  # That option's gain.
    value=np.float64,  # The resource's part of that option's value.
    bundle_size=np.float64,  # How many resources that option uses.
    price=np.float64,  # The bid itself. It may be negative.
    bid_index=np.int64,  # A lookup table: in row j, the row that holds the bid for resource j, if there is one.
)


@inner
def collect_bids(s: Arrivals, row: int, prices: np.ndarray, bids: np.ndarray) -> int:
    """Write the bids of the arrival in ``row`` to the first rows of ``bids``, and return how many there are.

    There is one ``BID`` for each resource that an option of positive value uses, whether or not the option fits.
    ``bids`` has a row for each resource, and need not be cleared between calls.
    """
    count = 0
    best_gain = 0.0
    for option in options(s, row):
        if s.values[option] <= 0:
            continue
        gain = s.values[option] - cost(s, option, prices)
        bundle_size = len(uses(s, option))
        best_gain = max(best_gain, gain)
        for use in uses(s, option):
            j = s.resource[use]
            # An index that an earlier arrival left points past this arrival's bids, or at another resource's.
            if bids[j].bid_index >= count or bids[bids[j].bid_index].resource != j:
                bids[j].bid_index = count
                bids[count].resource = j
                bids[count].gain = -np.inf
                count += 1
            bid = bids[bids[j].bid_index]
            if gain > bid.gain:
                bid.gain = gain
                bid.amount = s.amount[use]
                bid.value = s.values[option] / bundle_size
                bid.bundle_size = bundle_size
    for k in range(count):
        bid = bids[k]
        gain_without = best_gain if bid.gain < best_gain else _best_gain_without(s, row, prices, bid.resource)
        bid.price = prices[bid.resource] + (bid.gain - gain_without) / bid.amount
    return count


@inner
def _best_gain_without(s: Arrivals, row: int, prices: np.ndarray, j: int) -> float:
    """Return the largest gain that an arrival can have without resource ``j``. Declining gains 0."""
    best_gain = 0.0
    for option in options(s, row):
        avoids_resource = True
        for use in uses(s, option):
            avoids_resource &= s.resource[use] != j
        if avoids_resource:
            best_gain = max(best_gain, s.values[option] - cost(s, option, prices))
    return best_gain


@inner
def add_units(edges: np.ndarray, price: float, units: float, curve: np.ndarray) -> None:
    """Add ``units`` to a curve at every price up to ``price``. The curve holds a mean for each bin of ``edges``."""
    for b in range(len(curve)):
        if price <= edges[b]:
            break
        covered = 1.0 if price >= edges[b + 1] else (price - edges[b]) / (edges[b + 1] - edges[b])
        curve[b] += units * covered


@inner
def position_of(price: float, anchor: float) -> float:
    """Return the position of a price on a demand curve, clipped to the curve's range."""
    return min(max(np.log(price / anchor + 1e-30) / LOG_PRICE_STEP + BINS / 2, 0.0), BINS - 1.5)


@inner
def price_at(position: float, anchor: float) -> float:
    """Return the price at a position on a demand curve. Position 0 has the price 0."""
    return anchor * np.exp((position - BINS / 2) * LOG_PRICE_STEP) if position > 0 else 0.0


@inner
def add_bid(curve: np.ndarray, position: float, units: float) -> None:
    """Add a bid for so many ``units`` to a demand curve.

    The bid is spread over one step around its position, so that no rounding error can move it by a whole step.
    """
    lower_edge = max(position - 0.5, 0.0)
    last_full_point = int(lower_edge)
    for k in range(last_full_point + 1):
        curve[k] += units
    curve[last_full_point + 1] += units * (lower_edge - last_full_point)


@inner
def demand_at(curve: np.ndarray, position: float) -> float:
    """Return the units demanded at a position on a curve, by linear interpolation."""
    point = int(position)
    return curve[point] + (curve[point + 1] - curve[point]) * (position - point)


@inner
def clearing_position(curves: tuple[np.ndarray, ...], weights: tuple[float, ...], supply: float) -> float:
    """Return the position at which the weighted sum of some demand curves equals ``supply``.

    The result is 0 if demand does not exceed the supply at any price.
    """

    def demand(k: int) -> float:
        total = weights[0] * curves[0][k]
        for other in range(1, len(curves)):
            total += weights[other] * curves[other][k]
        return total

    if demand(0) <= supply:
        return 0.0
    low = 0
    high = BINS - 1  # Demand at the last point is always 0.
    while high - low > 1:
        middle = (low + high) >> 1
        if demand(middle) > supply:
            low = middle
        else:
            high = middle
    return low + (demand(low) - supply) / (demand(low) - demand(high))


@inner
def clearing_price(curve: np.ndarray, weight: float, supply: float, anchor: float) -> float:
    """Return the price at which one demand curve, times ``weight``, equals ``supply``."""
    return price_at(clearing_position((curve,), (weight,), supply), anchor)


def expected_curves(forecast: Forecast) -> np.ndarray:
    """Return the forecast's demand curves, as an array of resources x (``STAGES`` + 1) x ``BINS``.

    Entry ``[j, stage]`` is the mean demand for resource j from the start of that stage to the end of the episode.
    The bids are made at the forecast prices, and each curve's anchor is the forecast's mean unit value.
    """

    def compute() -> np.ndarray:
        samples = samples_of(forecast)
        resources = plan_of(forecast).resources
        within_limit("observed numbers", len(resources) * (STAGES + 1) * BINS, "the forecast's demand curves")
        pool = concatenate(samples)
        curves = np.zeros((len(resources), STAGES + 1, BINS))
        stages = np.concatenate([stages_of(sample) for sample in samples])
        _add_bids_by_stage(
            program(pool),
            stages,
            resources["price"].copy(),
            resources["typical"].copy(),
            np.zeros(len(resources), BID),
            curves,
        )
        from_each_stage_on = np.cumsum(curves[:, ::-1], axis=1)[:, ::-1]
        return np.ascontiguousarray(from_each_stage_on) / len(samples)

    return derived(forecast, "curves", compute)


@kernel
def _add_bids_by_stage(
    pool: Program,
    stages: np.ndarray,
    prices: np.ndarray,
    anchors: np.ndarray,
    bids: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Add every positive bid in ``pool`` to the curve of its resource and of its arrival's stage."""
    for row in range(len(stages)):
        for k in range(collect_bids(pool, row, prices, bids)):
            bid = bids[k]
            if bid.price > 0:
                position = position_of(bid.price, anchors[bid.resource])
                add_bid(curves[bid.resource, stages[row]], position, bid.amount)
