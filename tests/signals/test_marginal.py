"""A resource's marginal value, against a simulation of the demand that is still to come."""

import numpy as np
import pytest

import plp_gym
from plp_gym.forecasts.forecast import forecast_for
from plp_gym.signals.marginal import (
    PRICE_BINS,
    add_units,
    expected_demand,
    interpolate,
    marginal_values,
    stage_at,
)


class Seats(plp_gym.Source):
    """In the last fifth of an episode, 60 customers come on average for the 20 seats of resource 1."""

    max_options = 1

    def draw(self, rng):
        requests = [[(rng.random(), {0: 1})] for _ in range(800)]
        requests += [[(rng.lognormal(), {1: 1})] if rng.random() < 0.3 else [] for _ in range(200)]
        return plp_gym.Instance.from_options([100, 20], requests)


DEMAND = expected_demand(forecast_for(Seats()))


def simulated_value(arrivals_to_come, seats, held=()):
    """Return the mean value of the ``seats``-th best of the bids to come and the values ``held``."""
    rng = np.random.default_rng(0)
    bids = [
        [*rng.lognormal(size=rng.binomial(arrivals_to_come, 0.3)), *held, *[0] * seats] for _ in range(3000)
    ]
    return np.mean([sorted(values)[-seats] for values in bids])


@pytest.mark.parametrize(("time", "seats"), [(100, 20), (799, 8), (899, 15), (899, 3), (969, 5)])
def test_it_is_the_expected_bid_that_one_more_seat_would_serve(time, seats):
    stage, share = stage_at(DEMAND, 1, time / 1000)
    value, with_more, with_less = marginal_values(
        DEMAND, 1, stage, share, 1.0, seats - 0.5, np.zeros(PRICE_BINS)
    )
    to_come = min(999 - time, 200)
    assert value == pytest.approx(simulated_value(to_come, seats), rel=0.15)
    assert with_more == pytest.approx(simulated_value(round(1.25 * to_come), seats), rel=0.15)
    assert with_less == pytest.approx(simulated_value(round(0.8 * to_come), seats), rel=0.15)
    assert interpolate(DEMAND.requested[1], stage, share) == pytest.approx(0.3 * (200 - to_come), abs=2)


def test_under_free_disposal_what_is_held_competes_for_the_whole_capacity():
    values = np.random.default_rng(1).lognormal(0.5, 1, 18)
    held = np.zeros(PRICE_BINS)
    for value in values:
        add_units(DEMAND.edges[1], value, 1.0, held)
    value, _, _ = marginal_values(DEMAND, 1, *stage_at(DEMAND, 1, 0.899), 1.0, 19.5, held)
    assert value == pytest.approx(simulated_value(100, 20, values), rel=0.1)


def test_nothing_is_worth_keeping_after_the_last_request():
    assert marginal_values(DEMAND, 0, *stage_at(DEMAND, 0, 0.85), 1.0, 0.5, np.zeros(PRICE_BINS)) == (0, 0, 0)
