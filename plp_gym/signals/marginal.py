"""The expected marginal value of a resource, from the demand that a forecast expects.

The forecast's arrivals *bid* for each resource at the forecast's prices, as ``bids.py`` defines. Let D(q) be the units
that are still to come with a bid of at least q, and S(q) the units that are left to sell at the price q. One more unit
would be worth at least q exactly if D(q) > S(q), so

    marginal value = integral over q from 0 up of P(D(q) > S(q)) dq.

With hard capacities, S(q) is the remaining capacity. Under free disposal it is the capacity less the units held that
are worth at least q. Half of one sale is taken off both.

D(q) is taken to be roughly normal. Its mean d is the forecast's, and its variance is ``d * sale size + (0.02 d)**2``.
The mean is tabulated in 24 bins of price, and in 12 *stages* of time. Each resource has stages of its own, which hold
equal shares of its requests. So the table is as fine for a time slot that is asked for within one hour as for a
resource that is asked for all day.

``tests/signals/test_marginal.py`` compares the result with a simulation of the demand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.forecasts.forecast import Forecast, derived, plan_of, samples_of
from plp_gym.forecasts.plan import TEMPERATURE, mean_best
from plp_gym.model.instance import Instance, concatenate, shares_passed
from plp_gym.model.ragged import gather, owners, totals
from plp_gym.offline.program import Program, program
from plp_gym.offline.solve import estimate_prices
from plp_gym.signals.bids import BID, add_units, collect_bids
from plp_gym.support.checks import within_limit
from plp_gym.support.jit import inner, record_type, threaded

STAGES = 12
PRICE_BINS = 24
# Ten bins narrow towards the forecast's price from below. The others widen above it, in units of the mean of that
# price and the mean unit value.
_EDGES_BELOW = 1 - np.linspace(1, 0, 11) ** 1.5
_EDGES_ABOVE = 0.04 * 1.55 ** np.arange(PRICE_BINS - 10)
_MARKET_STAGES = 64  # The whole market's requests are tabulated at this many equal steps of time.
_SYSTEMATIC_ERROR = 0.02
MORE_DEMAND = 1.25
LESS_DEMAND = 0.8

# What the forecast expects of one resource. Every field is 0 if it expects no offer.
EXPECTED = record_type(
    price=np.float64,
    unit_value=np.float64,  # The offers' value over their units.
    amount=np.float64,  # The mean amount of an offer.
    sale_size=np.float64,  # The mean amount of the bids near the price or above it, each weighted by its amount.
)


class ExpectedDemand(NamedTuple):
    """The demand that a forecast expects in one episode. Without a forecast, the arrays have no rows."""

    resources: np.ndarray  # An EXPECTED record for each resource.
    edges: np.ndarray  # For each resource, the prices at which its bins begin and end.
    stage_times: np.ndarray  # For each resource, the shares of the episode at which its stages begin and end.
    # Resources x (STAGES + 1) x PRICE_BINS: the mean of D(q) from the start of each stage on.
    to_come: np.ndarray
    requested: np.ndarray  # Resources x (STAGES + 1): the units that are requested before each stage.
    # The units of all resources requested before each step, each at its unit value.
    market_requested: np.ndarray
    arrivals: float  # The mean number of arrivals in an episode.
    best_value: float  # The mean value of an arrival's best option.


def empty_demand(resources: int) -> ExpectedDemand:
    """Create tables of zeros for this many resources."""
    return ExpectedDemand(
        resources=np.zeros(resources, EXPECTED),
        edges=np.zeros((resources, PRICE_BINS + 1)),
        stage_times=np.zeros((resources, STAGES + 1)),
        to_come=np.zeros((resources, STAGES + 1, PRICE_BINS)),
        requested=np.zeros((resources, STAGES + 1)),
        market_requested=np.zeros(_MARKET_STAGES + 1),
        arrivals=0.0,
        best_value=0.0,
    )


def expected_demand(forecast: Forecast) -> ExpectedDemand:
    """Return the demand that a forecast expects. It is computed once, and all the episodes share it."""
    return derived(forecast, "expected demand", lambda: _tabulate(forecast))


def _tabulate(forecast: Forecast) -> ExpectedDemand:
    samples = samples_of(forecast)
    pool = concatenate(samples)
    count = pool.resources
    within_limit("observed numbers", count * (STAGES + 1) * PRICE_BINS, "the forecast's demand curves")
    if pool.bundles.network is None:
        prices = plan_of(forecast).resources["price"].copy()
    else:  # A request must also bid for the detours that the LP finds, and a plan does not keep those.
        prices, pool = estimate_prices(pool, None, TEMPERATURE)
    times = np.concatenate([shares_passed(sample) for sample in samples])
    demand = empty_demand(count)._replace(arrivals=pool.arrivals / len(samples), best_value=mean_best(pool))

    offers = _offers(pool)
    units = totals(offers.resource, offers.amount, count)
    unit_values = totals(offers.resource, offers.value, count) / np.where(units > 0, units, 1.0)
    demand.resources["price"] = prices * (units > 0)
    demand.resources["unit_value"] = unit_values
    demand.resources["amount"] = units / np.maximum(np.bincount(offers.resource, minlength=count), 1)
    above = prices[:, None] + np.outer((prices + unit_values) / 2, _EDGES_ABOVE)
    demand.edges[:] = np.hstack([np.outer(prices, _EDGES_BELOW), above])
    steps = np.minimum((times[offers.arrival] * _MARKET_STAGES).astype(np.int64), _MARKET_STAGES - 1)
    worth = totals(steps, offers.requested * unit_values[offers.resource], _MARKET_STAGES)
    demand.market_requested[1:] = worth.cumsum() / len(samples)

    _divide_into_stages(offers, times, demand)
    demand.requested[:] /= len(samples)
    sizes = np.zeros((count, 2))
    _add_bids(program(pool), times, prices, np.zeros(count, BID), sizes, demand)
    demand.resources["sale_size"] = np.divide(
        sizes[:, 1], sizes[:, 0], out=demand.resources["amount"].copy(), where=sizes[:, 0] > 0
    )
    # So far each stage has only its own demand.
    demand.to_come[:] = demand.to_come[:, ::-1].cumsum(axis=1)[:, ::-1] / len(samples)
    return demand


class _Offers(NamedTuple):
    """The offers of an instance, as ``counts.py`` defines them. Each array has an entry for each offer."""

    arrival: np.ndarray
    resource: np.ndarray
    amount: np.ndarray
    requested: np.ndarray
    value: np.ndarray


def _offers(pool: Instance) -> _Offers:
    valuable = np.flatnonzero(pool.values > 0)
    arrival = owners(pool.option_start)[valuable]
    start, use = gather(pool.bundles.start, pool.bundle[valuable])
    option = owners(start)
    amount = pool.bundles.amount[use]
    return _Offers(
        arrival=arrival[option],
        resource=pool.bundles.resource[use],
        amount=amount,
        requested=amount / np.bincount(arrival)[arrival[option]],
        value=pool.values[valuable][option] / np.diff(start)[option],
    )


def _divide_into_stages(offers: _Offers, times: np.ndarray, demand: ExpectedDemand) -> None:
    """Fill in ``stage_times``, and ``requested`` as a total over all the samples.

    A resource's first stage begins with its first offer. Each stage ends with the time of one of its offers, and
    includes all the offers at that time.
    """
    offer_times = times[offers.arrival]
    order = np.lexsort((offer_times, offers.resource))
    resources, firsts = np.unique(offers.resource[order], return_index=True)
    for j, in_order in zip(resources, np.split(order, firsts[1:])):
        moments = offer_times[in_order]
        so_far = offers.requested[in_order].cumsum()
        # The tolerance keeps a rounding error from moving the end of a stage by a whole offer.
        ends = moments[np.searchsorted(so_far, so_far[-1] * (np.linspace(0, 1, STAGES + 1) - 1e-9))]
        demand.stage_times[j] = ends
        demand.requested[j, 1:] = so_far[np.searchsorted(moments, ends[1:], side="right") - 1]


@threaded
def _add_bids(
    pool: Program,
    times: np.ndarray,
    prices: np.ndarray,
    bids: np.ndarray,
    sizes: np.ndarray,
    demand: ExpectedDemand,
) -> None:
    """Add each bid to ``demand.to_come``, in its own stage only.

    ``sizes`` gets the sums of the amounts, and of their squares, of each resource's bids near the price or above it.
    """
    for row in range(len(times)):
        for k in range(collect_bids(pool, row, prices, bids)):
            bid = bids[k]
            j = bid.resource
            stage = 0
            while times[row] > demand.stage_times[j, stage + 1]:
                stage += 1
            add_units(demand.edges[j], bid.price, bid.amount, demand.to_come[j, stage])
            if bid.price >= 0.9 * prices[j]:
                sizes[j, 0] += bid.amount
                sizes[j, 1] += bid.amount**2


@inner
def stage_at(demand: ExpectedDemand, j: int, progress: float) -> tuple[int, float]:
    """Return the stage that resource ``j`` is in at ``progress``, and the share of that stage which has passed."""
    times = demand.stage_times[j]
    if progress < times[0]:
        return 0, 0.0
    for stage in range(STAGES):
        if progress < times[stage + 1]:
            return stage, (progress - times[stage]) / (times[stage + 1] - times[stage])
    return STAGES - 1, 1.0


@inner
def interpolate(table: np.ndarray, stage: int, share: float) -> float:
    """Interpolate linearly from ``table[stage]`` to the next entry."""
    return table[stage] + share * (table[stage + 1] - table[stage])


@inner
def market_requested_by(demand: ExpectedDemand, progress: float) -> float:
    """Return the units that are expected to be requested by ``progress``, each counted at its unit value."""
    stage = min(int(progress * _MARKET_STAGES), _MARKET_STAGES - 1)
    return interpolate(demand.market_requested, stage, progress * _MARKET_STAGES - stage)


@inner
def _probability_below(z: float) -> float:
    """Return a cubic approximation of the standard normal distribution function, which is off by at most 0.03."""
    x = min(max(z * (1 / 2.2), -1.0), 1.0)
    return 0.5 + x * (0.75 - 0.25 * x * x)


@inner
def marginal_values(
    demand: ExpectedDemand, j: int, stage: int, share: float, volume: float, supply: float, held: np.ndarray
) -> tuple[float, float, float]:
    """Return the marginal value of resource ``j``, and the same with ``MORE_DEMAND`` and with ``LESS_DEMAND``.

    ``stage`` and ``share`` come from ``stage_at``, and ``volume`` is a factor on the forecast's demand. In bin b,
    S(q) is ``supply - held[b]``.
    """
    edges = demand.edges[j]
    before = demand.to_come[j, stage]
    after = demand.to_come[j, stage + 1]
    sale_size = demand.resources[j].sale_size
    expected = with_more = with_less = 0.0
    for b in range(PRICE_BINS):
        mean = volume * (before[b] + share * (after[b] - before[b]))
        precision = 1 / (np.sqrt(mean * sale_size + (_SYSTEMATIC_ERROR * mean) ** 2) + 1e-9 * sale_size)
        left = supply - held[b]
        chance_with_more = _probability_below((MORE_DEMAND * mean - left) * precision)
        if chance_with_more <= 0:  # At higher prices there is even less demand.
            break
        width = edges[b + 1] - edges[b]
        with_more += width * chance_with_more
        expected += width * _probability_below((mean - left) * precision)
        with_less += width * _probability_below((LESS_DEMAND * mean - left) * precision)
    return expected, with_more, with_less
