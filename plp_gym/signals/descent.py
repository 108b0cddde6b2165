"""Dual mirror descent (Balseiro, Lu and Mirrokni), with remaining capacity over remaining time as its target.

Each resource has a dual variable ``theta``, and the price

    price = (base_price + price_scale * theta) * (1 - markdown)

which is never below 0, nor below the value that one more sale would displace. With a forecast, ``base_price`` and
``price_scale`` are the forecast's price and level. Without one they are 0 and the mean unit value offered so far.

Use raises theta, and the passing of time lowers it. While the time left falls from T0 to T1,

    target = remaining * ln(T0 / T1)
    theta += step / sqrt(1 + remaining / sale_size) * (used - target) / sale_size

where ``sale_size`` is the mean amount of one sale, so that nothing depends on units. Over one arrival, the target is
about the remaining capacity times the share of the remaining time that the arrival takes up. The formula also holds
for the whole time between two sales of a resource, so an arrival costs time only for the resources that it names.

With a calendar, each resource's time runs only within its own window. A resource that the forecast has no demand
for is then *new*, and is priced as it would be without a forecast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.state import State, now, open_for, options, passed_at, resource_of, taken, uses, window
from plp_gym.forecasts.plan import Plan, plan_time, plan_without_forecast, planned
from plp_gym.model.instance import Instance, window_lengths
from plp_gym.support.jit import inner, record_type

DESCENT_STATE = record_type(
    theta=np.float64,
    time_left=np.float64,  # The time that was left when theta was last updated.
    remaining=np.float64,  # The capacity that remained then, including any overfill.
    offers=np.float64,  # How many options have named the resource.
    offered_value=np.float64,  # The resource's part of those options' values.
    offered_units=np.float64,  # The sum of the amounts that they asked for.
    is_new=np.bool_,  # Whether there is a calendar, and a forecast that has no demand for the resource.
)
_NOMINAL_HORIZON = 1000  # Where the horizon is hidden, time is measured as if there were this many arrivals.


class Tuning(NamedTuple):
    """The settings of mirror descent. ``baselines/tune.py`` chose ``ONLINE`` and ``INFORMED``."""

    step: float  # The step size with hard capacities.
    start: float  # The first value of theta.
    disposal_step: float  # The step size under free disposal.
    markdown: float  # Under free disposal, the share by which prices are lowered.
    overfill: float  # Under free disposal, the share by which the target exceeds the capacity.


ONLINE = Tuning(step=0.7, start=1.2, disposal_step=0.7, markdown=0.3, overfill=0.4)
INFORMED = Tuning(step=0.4, start=0.0, disposal_step=0.2, markdown=0.1, overfill=0.1)  # With a forecast.
_NEW_RESOURCE_STEP = ONLINE.step


class Descent(NamedTuple):
    """The state of mirror descent in one episode."""

    memory: np.ndarray  # One DESCENT_STATE record for each resource.
    plan: Plan  # The forecast's plan or, without a forecast, a plan that spends capacity evenly.
    informed: bool  # Whether there is a forecast.
    step: float
    markdown: float


# The keys under which an allocator's file stores these types. ``live/stored_keys.py`` describes them.
DESCENT_KEYS: dict[type | np.dtype, str] = {
    Descent: "memory - - - -",
    DESCENT_STATE: "theta time_left left offers value units new",
}


def start_descent(market: Instance, horizon: int | None, plan: Plan | None, tuning: Tuning) -> Descent:
    """Create the state of mirror descent for a new episode. ``plan`` is the forecast's, or None without one."""
    step, start, disposal_step, markdown, overfill = tuning
    if market.free_disposal:
        step = disposal_step
    else:
        markdown = 0.0
        overfill = 0.0
    memory = np.zeros(market.resources, DESCENT_STATE)
    memory["theta"] = start
    memory["remaining"] = market.capacities * (1 + overfill)
    memory["time_left"] = (horizon or _NOMINAL_HORIZON) * window_lengths(market) + 0.5
    if plan is None:
        return Descent(memory, plan_without_forecast(market), informed=False, step=step, markdown=markdown)
    is_new = (plan.resources["typical"] == 0) & (market.windows is not None)
    memory["is_new"] = is_new
    memory["theta"][is_new] = ONLINE.start
    memory["time_left"][~is_new] = (plan.to_come[:, 0] + plan.resources["amount"])[~is_new]
    return Descent(memory, plan, informed=True, step=step, markdown=markdown)


@inner
def forecast_covers(descent: Descent, j: int) -> bool:
    """Return whether there is a forecast, and resource ``j`` is not new to it."""
    return descent.informed and not descent.memory[j].is_new


@inner
def planned_use(s: State, plan: Plan, j: int, progress: float) -> float:
    """Return how much of resource ``j`` the plan uses from ``progress`` to the end of the episode."""
    opens, closes = window(s, j)
    return planned(plan.to_come[j], plan_time(opens, closes, progress))


@inner
def resource_scales(descent: Descent, j: int) -> tuple[float, float, float]:
    """Return a resource's ``base_price``, ``price_scale`` and ``sale_size``, which the module docstring defines."""
    if forecast_covers(descent, j):
        forecast = descent.plan.resources[j]
        return forecast.price, forecast.level, forecast.amount
    memory = descent.memory[j]
    if not memory.offers:
        return 0.0, 0.0, 1.0
    return 0.0, memory.offered_value / memory.offered_units, memory.offered_units / memory.offers


@inner
def _time_left(s: State, descent: Descent, j: int, row: int, served: int) -> float:
    """Return a resource's time left before (``served`` = 0) or after (1) the arrival in ``row`` is served.

    Time is measured in arrivals or, where the forecast covers the resource, in the use that is still expected.
    It never reaches 0. Past the horizon it keeps shrinking, so that the remaining capacity still sells.
    """
    progress = passed_at(s, row)
    overtime = 0
    if not s.clock.timed:  # A clock does not tell when the next arrival will come, but a count does.
        progress = passed_at(s, row + served)
        overtime = max(s.clock.first + row + served - s.clock.horizon, 0)
    if forecast_covers(descent, j):
        use_to_come = planned_use(s, descent.plan, j, progress)
        time_left = use_to_come + descent.plan.resources[j].amount * (1 - progress / 2)
    else:
        time_left = (s.clock.horizon or _NOMINAL_HORIZON) * open_for(s, j, progress)[1] + 0.5
    return time_left / (1 + overtime) if overtime else time_left


@inner
def _updated_theta(descent: Descent, j: int, time_left: float, used: float) -> float:
    """Return theta with this much time left, if ``used`` is all that was sold since its last update."""
    base_price, price_scale, sale_size = resource_scales(descent, j)
    memory = descent.memory[j]
    if price_scale <= 0:
        return memory.theta
    target = memory.remaining * np.log(memory.time_left / time_left)
    step = (_NEW_RESOURCE_STEP if memory.is_new else descent.step) / np.sqrt(1 + memory.remaining / sale_size)
    return max(memory.theta + step * (used - target) / sale_size, -base_price / price_scale)


@inner
def descent_price_at(s: State, descent: Descent, j: int, row: int, served: int) -> float:
    """Return a resource's price before (``served`` = 0) or after (1) the arrival in ``row`` is served."""
    base_price, price_scale, _ = resource_scales(descent, j)
    theta = _updated_theta(descent, j, _time_left(s, descent, j, row, served), 0.0)
    return max((base_price + price_scale * theta) * (1 - descent.markdown), s.least[j])


@inner
def descent_price(s: State, descent: Descent, j: int) -> float:
    """Return the price of resource ``j`` for the current arrival."""
    return descent_price_at(s, descent, j, now(s), 0)


@inner
def update_descent(s: State, descent: Descent, row: int) -> None:
    """Update mirror descent with the arrival in ``row``, which has just been served."""
    if not descent.informed or len(s.windows):  # Otherwise the forecast gives the scales of every resource.
        for option in options(s, row):
            bundle_size = len(uses(s, option))
            for use in uses(s, option):
                memory = descent.memory[s.resource[use]]
                memory.offers += 1
                memory.offered_value += s.values[option] / bundle_size
                memory.offered_units += s.amount[use]
    if s.actions[row]:
        for use in uses(s, taken(s, row)):
            j = resource_of(s, use)
            memory = descent.memory[j]
            for served in range(2):  # Update theta first up to the arrival, and then across it.
                time_left = _time_left(s, descent, j, row, served)
                used = served * s.amount[use]
                memory.theta = _updated_theta(descent, j, time_left, used)
                memory.time_left = time_left
            memory.remaining = max(memory.remaining - s.amount[use], 0.0)
