"""The agent of ``--algo es`` for markets without a calendar: a small network, shared over resources, sets prices.

It is a smaller form of the shipped agents' network, whose equations are in the module docstring of ``shipped.py``.
It has only the first 24 inputs and the first 5 candidate prices, and 16 hidden units. Untrained, it posts a fixed
mix of the candidates, which is already a reasonable policy.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.state import State
from plp_gym.engine.view import View, game_of
from plp_gym.forecasts.plan import TEMPERATURE
from plp_gym.frozen.facts import BASE_INPUTS, write_base_inputs
from plp_gym.model.ragged import frozen
from plp_gym.signals.bids import BID
from plp_gym.signals.booking import CURVES_KEYS
from plp_gym.signals.descent import DESCENT_KEYS, resource_scales
from plp_gym.signals.running import (
    CANDIDATES,
    MARKET_STATS,
    RESOURCE_STATS,
    CandidatePrices,
    Signals,
    candidate_prices,
    mean_unit_value,
    start_signals,
    update_signals,
)
from plp_gym.support.jit import Record, inner

HIDDEN = 16
ADJUSTMENTS = 3  # After one output for each candidate come three more: the scale, the shift and the spread.
_OUTPUTS = len(CANDIDATES) + ADJUSTMENTS
# The outputs are multiplied by these. The candidates' weights may move far, but the price itself must move gently.
MIX_GAIN = 1.5  # For the outputs that weigh the candidates.
SCALE = 0.2
SHIFT = 0.05
SPREAD = 0.3
# Untrained, mirror descent's price weighs about three times as much as each other candidate.
_INITIAL_BIASES = 0.4, 0, 0, 0, 0
# The keys under which an allocator stores the running statistics. See ``live/stored_keys.py``.
SIGNALS_KEYS: dict[type | np.dtype, str] = {
    **DESCENT_KEYS,
    **CURVES_KEYS,
    Signals: "descent resources market reference overall recent - bids",
    RESOURCE_STATS: "anchor place smallest offers units value breadth recent_units recent_value seen expected",
    MARKET_STATS: "arrivals options weight seen expected fetch ahead length",
    BID: "resource amount gain value breadth price place",
}


class SignalNet(NamedTuple):
    """The weights and the memory of a ``SignalNetwork`` in one episode."""

    signals: Signals
    hidden_weights: np.ndarray  # Inputs x hidden units.
    output_weights: np.ndarray  # (The hidden units, then a bias) x outputs.
    scratch: np.ndarray  # Three rows: the inputs, the hidden units and the outputs.


@inner
def _multiply(inputs: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Compute ``out = inputs @ weights``.

    The innermost loops run along rows of ``weights``, so the processor does several columns at once. Each pass adds
    four inputs, in their order, which saves loading and storing ``out`` for each.
    """
    rows, columns = weights.shape
    for column in range(columns):
        out[column] = 0.0
    for k in range(0, rows - 3, 4):
        x0, x1, x2, x3 = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
        for column in range(columns):
            out[column] = (
                out[column]
                + x0 * weights[k, column]
                + x1 * weights[k + 1, column]
                + x2 * weights[k + 2, column]
                + x3 * weights[k + 3, column]
            )
    for k in range(rows // 4 * 4, rows):
        for column in range(columns):
            out[column] += inputs[k] * weights[k, column]


@inner
def _soft_exp(x: float) -> float:
    """Return x + sqrt(1 + x**2). It is positive and like exp(x) near 0, but is cheaper and grows only linearly."""
    return x + np.sqrt(1 + x * x)


@inner
def mixed_price(
    hidden_weights: np.ndarray,
    output_weights: np.ndarray,
    scratch: np.ndarray,
    candidates: CandidatePrices | np.ndarray,
    unit_value: float,
) -> float:
    """Run the network on the inputs in ``scratch[0]``, and return the price that it makes of the ``candidates``.

    ``unit_value`` is the resource's mean unit value. ``shipped.py`` gives the formula.
    """
    hidden = scratch[1]
    outputs = scratch[2]
    count = len(candidates)
    units = hidden_weights.shape[1]
    _multiply(scratch[0], hidden_weights, hidden)
    for unit in range(units):
        hidden[unit] = max(hidden[unit], 0.0)
    hidden[units] = 1.0  # The outputs' biases are the weights of this constant.
    _multiply(hidden, output_weights, outputs)

    weighted_sum = 0.0
    total_weight = 0.0
    for k in range(count):
        weight = _soft_exp(MIX_GAIN * outputs[k]) ** 2
        weighted_sum += weight * candidates[k]
        total_weight += weight
    scale = outputs[count]
    shift = outputs[count + 1]
    spread = outputs[count + 2]
    price = weighted_sum / total_weight * _soft_exp(SCALE * scale) + SHIFT * shift * unit_value
    return price + SPREAD * spread * (candidates[1] - candidates[2])  # These are low_supply and high_supply.


@inner
def _price(s: State, net: SignalNet, j: int) -> float:
    """Return the price of resource ``j`` for the current arrival."""
    candidates = candidate_prices(s, net.signals, j)
    sale_size = resource_scales(net.signals.descent, j)[2]
    write_base_inputs(s, net.signals, j, candidates, sale_size, net.scratch[0])
    unit_value = mean_unit_value(net.signals, j)
    price = mixed_price(net.hidden_weights, net.output_weights, net.scratch, candidates, unit_value)
    return max(price, s.least[j])


@inner
def _learn(s: State, net: SignalNet, row: int) -> None:
    update_signals(s, net.signals, row)


def start_agent_signals(agent: Agent, view: View, settings: Record) -> Signals:
    """Create the running price statistics for an agent's new episode, and turn on its tie-breaking noise."""
    forecast = required_forecast(agent, view) if agent.information == "forecast" else None
    settings["jitter"] = TEMPERATURE
    return start_signals(game_of(view).market, view.horizon, forecast)


def initial_weights(
    rng: np.random.Generator, inputs: int, hidden: int, biases: tuple[float, ...]
) -> np.ndarray:
    """Return flat weights that mix the candidates by their ``biases`` alone, whatever the inputs are.

    The hidden layer is random, and the output layer is 0 apart from those biases.
    """
    output_weights = np.zeros((len(biases) + ADJUSTMENTS, hidden + 1))
    output_weights[: len(biases), hidden] = biases
    hidden_weights = rng.normal(0, 2 * inputs**-0.5, inputs * hidden)
    return np.r_[hidden_weights, output_weights.ravel()]


class SignalNetwork(Agent, CompiledPricePolicy):
    """An agent that mixes five candidate prices, which come from a forecast and the traffic so far."""

    algo = "es"
    network = "signals"
    _stored_keys: ClassVar = {**SIGNALS_KEYS, SignalNet: "signals - - scratch"}
    size = BASE_INPUTS * HIDDEN + (HIDDEN + 1) * _OUTPUTS
    _kernels = compile_rule(_price, _learn)

    @classmethod
    def initial(cls, rng: np.random.Generator) -> np.ndarray:
        """Return untrained weights, which post a fixed mix of the candidates that favours mirror descent's price.

        Args:
            rng: The generator from which the hidden layer's weights are drawn.

        Returns:
            A flat array of ``size`` weights.
        """
        return initial_weights(rng, inputs=BASE_INPUTS, hidden=HIDDEN, biases=_INITIAL_BIASES)

    def _start(self, view: View, settings: Record) -> SignalNet:
        """Split the flat weights into layers, and create the statistics, for a new episode."""
        hidden_weights, output_weights = np.split(frozen(self.weights), [BASE_INPUTS * HIDDEN])
        return SignalNet(
            signals=start_agent_signals(self, view, settings),
            hidden_weights=frozen(hidden_weights.reshape(HIDDEN, BASE_INPUTS).T),
            output_weights=frozen(output_weights.reshape(-1, HIDDEN + 1).T),
            scratch=np.zeros((3, BASE_INPUTS)),
        )


class OnlineNetwork(SignalNetwork):
    """A ``SignalNetwork`` that uses no forecast, so that its candidate prices come from the traffic so far."""

    information = "online"
    network = "online signals"
