"""A small network, shared over resources, that corrects each forecast price from the pace of sales.

With the network's two outputs y0 and y1, and the forecast's price, mean unit value and surplus of a resource,

    price = forecast price + y0 * (0.2 * forecast price + 0.02 * mean unit value) + y1 * surplus

but at least the value that a sale would displace. The network has 9 inputs and one hidden layer of 12 ReLU units,
and its outputs read both the hidden units and the inputs.

``--algo es`` trains a ``SignalNetwork`` or a ``WideNetwork``. This class plays, and resumes the training of, the
agents that were saved with it.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.state import State, passed, taken, uses
from plp_gym.engine.view import View
from plp_gym.forecasts.forecast import plan_of
from plp_gym.forecasts.plan import TEMPERATURE, Plan, planned
from plp_gym.model.ragged import frozen
from plp_gym.signals.pace import pace
from plp_gym.support.jit import Record, inner

INPUTS = 9
HIDDEN = 12
# Saved weights were trained with the constants below, so they cannot change.
_STRETCH = 3  # This factor brings the pace and the sale share to about the range from -1 to 1.
_MARKET_STRETCH = 6  # This one does the same for the market's pace.
# One unit of the first output moves the price by these shares of the forecast's price and mean unit value.
_SHARE_OF_PRICE = 0.2
_SHARE_OF_UNIT_VALUE = 0.02
_TINY = 1e-300


class PriceNet(NamedTuple):
    """The weights and the memory of a ``PriceNetwork`` in one episode."""

    hidden_weights: np.ndarray  # Hidden units x inputs.
    output_weights: np.ndarray  # Two outputs x (the hidden units, then the inputs).
    plan: Plan
    market_to_come: (
        np.ndarray
    )  # For each stage, all resources' planned use to come, valued at the forecast prices.
    stock_value: np.ndarray  # One number: all the remaining capacity, valued at the forecast prices.


@inner
def _price(s: State, net: PriceNet, j: int) -> float:
    """Return the price of resource ``j`` for the current arrival."""
    forecast = net.plan.resources[j]
    progress = passed(s)
    displaced_value = s.least[j]
    resource_pace, sale_share = pace(s, net.plan, j, progress)
    pace_deviation = np.sqrt(sale_share)
    stock_value = net.stock_value[0]
    planned_value = planned(net.market_to_come, progress)
    inputs = (
        1.0,
        1 - 2 * progress,
        _STRETCH * resource_pace,
        2 * resource_pace / (abs(resource_pace) + 2 * pace_deviation),  # In standard deviations, squashed.
        _STRETCH * pace_deviation - 1,
        _MARKET_STRETCH * (stock_value - planned_value) / (abs(stock_value) + planned_value + net.plan.value),
        4 * forecast.price / (forecast.price + forecast.typical + _TINY) - 2,
        4 * forecast.surplus / (forecast.surplus + forecast.price + _TINY) - 1,
        2 * displaced_value / (displaced_value + forecast.price + forecast.level + _TINY),
    )
    price_output = 0.0
    surplus_output = 0.0
    for k in range(INPUTS):
        price_output += net.output_weights[0, HIDDEN + k] * inputs[k]
        surplus_output += net.output_weights[1, HIDDEN + k] * inputs[k]
    for unit in range(HIDDEN):
        activation = 0.0
        for k in range(INPUTS):
            activation += net.hidden_weights[unit, k] * inputs[k]
        price_output += net.output_weights[0, unit] * max(activation, 0.0)
        surplus_output += net.output_weights[1, unit] * max(activation, 0.0)
    price_step = _SHARE_OF_PRICE * forecast.price + _SHARE_OF_UNIT_VALUE * forecast.typical
    return max(
        forecast.price + price_output * price_step + surplus_output * forecast.surplus, displaced_value
    )


@inner
def _learn(s: State, net: PriceNet, row: int) -> None:
    """Take what the arrival in ``row`` used out of the stock's value."""
    if s.actions[row] and s.rewards[row] == s.values[taken(s, row)]:  # Nothing was displaced.
        for use in uses(s, taken(s, row)):
            net.stock_value[0] -= s.amount[use] * net.plan.resources[s.resource[use]].price


class PriceNetwork(Agent, CompiledPricePolicy):
    """An agent that corrects the forecast prices by the time left, the pace of sales and the forecast's shape."""

    algo = "es"
    network = "prices"
    _stored_keys: ClassVar = {PriceNet: "- - - market_to_come stock"}
    size = HIDDEN * INPUTS + 2 * (HIDDEN + INPUTS)
    _kernels = compile_rule(_price, _learn)

    def _start(self, view: View, settings: Record) -> PriceNet:
        """Split the flat weights into layers, and value the plan and the capacities, for a new episode."""
        plan = plan_of(required_forecast(self, view))
        settings["jitter"] = TEMPERATURE
        hidden_weights, output_weights = np.split(frozen(self.weights), [HIDDEN * INPUTS])
        prices = plan.resources["price"]
        return PriceNet(
            hidden_weights=hidden_weights.reshape(HIDDEN, INPUTS),
            output_weights=output_weights.reshape(2, -1),
            plan=plan,
            market_to_come=(prices[:, None] * plan.to_come).sum(axis=0),
            stock_value=(prices * view.capacities).sum(keepdims=True),
        )
