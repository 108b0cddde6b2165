"""Booking curves: how demand arrives before a resource closes, learned within the episode from all resources.

A resource's *lead* is the time until it closes, as a share of the episode. Leads are grouped into *bands*. Resources
of one *kind*, such as the time slots of one car, pool their values. Demand is counted in sales of the kind's mean
size.

1. The rate of demand in a band is what all resources were asked for at those leads, divided by their *exposure*:
   the time that they have spent in the band, times the sales that each can hold.
2. A resource's demand to come is the integral of that rate over the leads that it has left, times the sales that it
   can hold, times its own ratio of seen to expected demand.
3. Its price is the unit value above which that demand would just fill the remaining capacity, averaged over the
   demand's noise. ``curve_price`` has the formula.

Demand may stop well before the close, as it does where bookings need notice. So it is expected only a little past
the shortest lead at which any was seen, unless it has been rising, or has been coming for a long time.

``tests/sources/test_calendar.py`` computes each band's demand and exposure in plain NumPy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.state import State, now, options, passed_at, resource_of, taken, uses, window
from plp_gym.model.instance import Instance
from plp_gym.signals.bids import BINS, add_bid, clearing_price, position_of
from plp_gym.support.jit import Record, inner, new_record, record_type

BANDS = 64
_EDGES = (np.arange(BANDS + 1) / BANDS) ** 3  # The edges of the bands, which narrow towards the close.
_NORMAL_QUANTILES = -1.28, -0.52, 0.0, 0.52, 1.28  # At 10%, 30%, 50%, 70% and 90%.

# The next constants were chosen on generated logs, on tuning seeds, and on the training parts of the real data.
_PRIOR_SALES = 3.0  # A ratio of seen to expected demand is shrunk towards 1 by this many sales.
# A band's rate is shrunk, by this many sales, towards the next longer band's rate times 1 + _GROWTH / (band + 1).
_BAND_PRIOR_SALES = 10.0
_GROWTH = 1.5
_EXTRAPOLATION = (
    0.12  # Flat demand is expected to go on for this share of the range of leads at which it was seen.
)
_TREND_PRIOR_SALES = 30.0  # The growth of demand towards the close is shrunk towards 1 by this many sales.
_LONG_SEASON = (
    3.0  # Demand seen over this many times the range of closing times is taken to go on to the close.
)
# A price is lowered by this share divided by the sales that remain, since a bundle needs other resources too.
_LAST_SALE_DISCOUNT = 0.17
# A price is at most _PRICE_CAP times the unit value that _TOP_SHARE of the units exceed, so that equal values sell.
_TOP_SHARE = 0.02
_PRICE_CAP = 0.8

# One band of leads.
LEAD_BAND = record_type(
    asked=np.float64,  # The sales that were asked for at these leads.
    exposure=np.float64,
    crossing_change=np.float64,  # Scratch: the capacity that crossed all of this band, less that of the next longer.
    rate=np.float64,  # The demand for each unit of exposure.
    demand_below=np.float64,  # The demand at all shorter leads, for each sale of capacity.
)
# One kind of resource.
KIND = record_type(
    anchor=np.float64,  # The anchor of its curve of values: the first unit value that it was offered.
    offers=np.float64,
    offered_units=np.float64,
    asked=np.float64,  # The sales that its resources were asked for.
    expected=np.float64,  # What the bands' rates expect that number to be.
)
# What concerns all bands together.
LEAD_SUMMARY = record_type(
    next_fit=np.int64,  # The time, in arrivals, at which the rates are next fitted.
    shortest_lead=np.float64,  # The range of the leads at which anything was asked for.
    longest_lead=np.float64,
    closing_range=np.float64,  # The time from the first resource's close to the last one's.
    demand_growth=np.float64,  # The rate in the shorter half of the leads seen, over that in the longer half.
)


class Curves(NamedTuple):
    """The booking curves of one episode."""

    leads: np.ndarray  # One LEAD_BAND record for each band.
    kinds: np.ndarray  # One KIND record for each kind.
    kind_of: np.ndarray  # For each resource, the index of its kind.
    asked: np.ndarray  # For each resource, the sales that it was asked for.
    values: (
        np.ndarray
    )  # Kinds x BINS: the units offered at each unit value or more, as a curve of ``bids.py``.
    summary: Record  # A LEAD_SUMMARY record.


# The keys under which an allocator's file stores these types. ``live/stored_keys.py`` describes them.
CURVES_KEYS: dict[type | np.dtype, str] = {
    Curves: "leads kinds kind asked values tally",
    LEAD_BAND: "asked exposure crossed rate below",
    KIND: "anchor offers units asked expected",
    LEAD_SUMMARY: "due shortest longest spread rise",
}


def start_curves(market: Instance) -> Curves:
    """Create the booking curves for a new episode."""
    kind_of = _assign_kinds(market)
    kind_count = kind_of.max() + 1
    closing_range = 0.0 if market.windows is None else np.ptp(market.windows[:, 1])
    return Curves(
        leads=np.zeros(BANDS, LEAD_BAND),
        kinds=np.zeros(kind_count, KIND),
        kind_of=kind_of,
        asked=np.zeros(market.resources),
        values=np.zeros((kind_count, BINS)),
        summary=new_record(LEAD_SUMMARY, shortest_lead=1.0, closing_range=closing_range),
    )


def _assign_kinds(market: Instance) -> np.ndarray:
    """Return the index of each resource's kind. Those of one kind have one capacity, and close at different times.

    Of the resources that share both a capacity and a closing time, the n-th goes to the n-th kind of that capacity.
    """
    closes = np.ones(market.resources) if market.windows is None else market.windows[:, 1]
    # A complex number lets np.unique group by a pair of numbers.
    group = np.unique(market.capacities + 1j * closes, return_inverse=True)[1]
    order = np.argsort(group, kind="stable")
    rank_in_group = np.zeros(market.resources)
    rank_in_group[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.unique(market.capacities + 1j * rank_in_group, return_inverse=True)[1]


@inner
def _band_of(lead: float) -> int:
    return min(int(BANDS * lead ** (1 / 3)), BANDS - 1)


@inner
def _demand_below(curves: Curves, lead: float) -> float:
    """Return the demand at all leads shorter than ``lead``, for each sale of capacity."""
    k = _band_of(lead)
    return curves.leads[k].demand_below + curves.leads[k].rate * (lead - _EDGES[k])


@inner
def _lead_range(s: State, j: int, progress: float) -> tuple[float, float]:
    """Return a resource's lead now, and its lead when it opened."""
    opens, closes = window(s, j)
    return closes - min(max(progress, opens), closes), closes - opens


@inner
def _capacity_in_sales(s: State, curves: Curves, j: int) -> float:
    """Return how many sales of the mean size a resource can hold, or 0 until its kind has been asked for."""
    kind = curves.kinds[curves.kind_of[j]]
    return s.capacities[j] * kind.offers / kind.offered_units if kind.offers else 0.0


@inner
def observe_demand(s: State, curves: Curves, row: int) -> None:
    """Update the curves with the arrival in ``row``, which has just been served.

    The arrival counts as asking for the option that it got or, if it was declined, for each of its options equally.
    """
    progress = passed_at(s, row)
    offered = options(s, row)
    weight = 1.0 if s.actions[row] else 1 / max(len(offered), 1)
    for option in offered:
        if s.values[option] <= 0 or (s.actions[row] and option != taken(s, row)):
            continue
        for use in uses(s, option):
            j = resource_of(s, use)
            kind = curves.kinds[curves.kind_of[j]]
            unit_value = s.values[option] / len(uses(s, option)) / s.amount[use]
            kind.anchor = kind.anchor or unit_value
            kind.offers += weight
            kind.offered_units += weight * s.amount[use]
            add_bid(
                curves.values[curves.kind_of[j]], position_of(unit_value, kind.anchor), weight * s.amount[use]
            )
            if progress > 0:  # What came before the clock started says nothing about rates.
                sales = weight * s.amount[use] * kind.offers / kind.offered_units
                lead = _lead_range(s, j, progress)[0]
                summary = curves.summary
                summary.shortest_lead = min(summary.shortest_lead, lead)
                summary.longest_lead = max(summary.longest_lead, lead)
                curves.leads[_band_of(lead)].asked += sales
                curves.asked[j] += sales
                kind.asked += sales
    # A fit visits every resource. With more resources fits are rarer, so the work for each arrival stays the same.
    if s.clock.time >= curves.summary.next_fit:
        curves.summary.next_fit = s.clock.time + 1 + len(s.capacities) // 32
        _fit_rates(s, curves, progress)


@inner
def _fit_rates(s: State, curves: Curves, progress: float) -> None:
    """Recompute each band's exposure and rate, and the demand that those rates expect of each kind so far."""
    # A resource has been exposed from its opening lead down to its current one. Mark only those two ends here.
    for band in curves.leads:
        band.exposure = 0.0
        band.crossing_change = 0.0
    current_band = opening_band = 0
    for j in range(len(s.capacities)):
        capacity = _capacity_in_sales(s, curves, j)
        current_lead, opening_lead = _lead_range(s, j, progress)
        if _has_another_window(s, j):
            current_band = _band_of(current_lead)
            opening_band = _band_of(opening_lead)
        for sign, lead, k in ((1.0, opening_lead, opening_band), (-1.0, current_lead, current_band)):
            curves.leads[k].exposure += sign * capacity * (lead - _EDGES[k])
            curves.leads[k].crossing_change += sign * capacity

    # From the longest leads to the shortest, fill in the exposure between the ends, and estimate the rates.
    crossing_capacity = 0.0
    rate = 0.0
    for k in range(BANDS - 1, -1, -1):
        band = curves.leads[k]
        width = _EDGES[k + 1] - _EDGES[k]
        band.exposure = max(band.exposure + crossing_capacity * width, 0.0)
        crossing_capacity += band.crossing_change
        if rate:
            rate *= 1 + _GROWTH / (k + 1)
            rate = (band.asked + _BAND_PRIOR_SALES) / (band.exposure + _BAND_PRIOR_SALES / rate)
        elif band.exposure:
            rate = band.asked / band.exposure
        band.rate = rate
    curves.summary.demand_growth = _demand_growth(curves)

    for k in range(1, BANDS):
        shorter = curves.leads[k - 1]
        curves.leads[k].demand_below = shorter.demand_below + shorter.rate * (_EDGES[k] - _EDGES[k - 1])

    for kind in curves.kinds:
        kind.expected = 0.0
    demand_so_far = 0.0
    for j in range(len(s.capacities)):
        if _has_another_window(s, j):
            current_lead, opening_lead = _lead_range(s, j, progress)
            demand_so_far = _demand_below(curves, opening_lead) - _demand_below(curves, current_lead)
        curves.kinds[curves.kind_of[j]].expected += _capacity_in_sales(s, curves, j) * demand_so_far


@inner
def _has_another_window(s: State, j: int) -> bool:
    """Return whether resource ``j`` is the first, or has another window than resource ``j - 1``.

    Finding a band is most of the work of a fit, and resources with the same window have the same bands.
    """
    return j == 0 or window(s, j) != window(s, j - 1)


@inner
def _demand_growth(curves: Curves) -> float:
    """Return the rate in the shorter half of the leads seen over that in the longer half, shrunk towards 1."""
    summary = curves.summary
    middle = (summary.shortest_lead + summary.longest_lead) / 2
    near_demand = 0.0
    far_demand = 0.0
    near_exposure = 0.0
    far_exposure = 0.0
    for k in range(_band_of(summary.shortest_lead), _band_of(summary.longest_lead) + 1):
        band = curves.leads[k]
        if _EDGES[k] < middle:
            near_demand += band.asked
            near_exposure += band.exposure
        else:
            far_demand += band.asked
            far_exposure += band.exposure
    expected_near_demand = far_demand * near_exposure / far_exposure if far_exposure else near_demand
    return (near_demand + _TREND_PRIOR_SALES) / (expected_near_demand + _TREND_PRIOR_SALES)


@inner
def _extrapolation_length(summary: Record) -> float:
    """Return how far past the shortest lead seen so far demand is expected to go on."""
    lead_range = summary.longest_lead - summary.shortest_lead
    if lead_range > _LONG_SEASON * summary.closing_range > 0:
        return 1.0
    return _EXTRAPOLATION * summary.demand_growth**3 * lead_range


@inner
def demand_to_come(s: State, curves: Curves, j: int) -> float:
    """Estimate how many more sales resource ``j`` will be asked for."""
    kind = curves.kinds[curves.kind_of[j]]
    capacity = _capacity_in_sales(s, curves, j)
    current_lead, opening_lead = _lead_range(s, j, passed_at(s, now(s)))
    to_come = capacity * _demand_below(curves, current_lead)
    summary = curves.summary
    final_lead = min(max(summary.shortest_lead - _extrapolation_length(summary), 0.0), current_lead)
    kind_ratio = (kind.asked + _PRIOR_SALES) / (kind.expected + _PRIOR_SALES)
    expected_so_far = kind_ratio * (capacity * _demand_below(curves, opening_lead) - to_come)
    to_come -= capacity * _demand_below(curves, final_lead)
    return kind_ratio * to_come * (curves.asked[j] + _PRIOR_SALES) / (expected_so_far + _PRIOR_SALES)


@inner
def _value_exceeded_by(curves: Curves, j: int, share: float) -> float:
    """Return the unit value that is exceeded by this share of the units offered to a resource's kind."""
    kind = curves.kinds[curves.kind_of[j]]
    values = curves.values[curves.kind_of[j]]
    return clearing_price(values, 1.0, share * kind.offered_units, kind.anchor)


@inner
def curve_price(s: State, curves: Curves, j: int, demand: float) -> float:
    """Return the booking curve's price for resource ``j``, which is 0 if no demand is to come.

    ``demand`` is the resource's ``demand_to_come``. Call it d. Let L be the remaining capacity in sales (at least 0.5),
    and V(q) the unit value that the share q of the offered units exceeds. With g running over five quantiles of the
    Gamma(L) distribution,

        price = min((1 - 0.17 / L) * mean(V(g / d)), 0.8 * V(0.02))
    """
    kind = curves.kinds[curves.kind_of[j]]
    if demand <= 0:
        return 0.0
    sales_left = max((s.capacities[j] - s.used[j]) * kind.offers / kind.offered_units, 0.5)
    price = 0.0
    for z in _NORMAL_QUANTILES:
        # The mean demand that would just fill the resource is a gamma variable. This is Wilson and Hilferty's
        # approximation of its quantile.
        filling_demand = sales_left * max(1 - 1 / (9 * sales_left) + z / (3 * np.sqrt(sales_left)), 0.0) ** 3
        price += _value_exceeded_by(curves, j, filling_demand / demand) / len(_NORMAL_QUANTILES)
    discounted = price * (1 - _LAST_SALE_DISCOUNT / sales_left)
    return min(discounted, _PRICE_CAP * _value_exceeded_by(curves, j, _TOP_SHARE))
