"""The agent of ``--algo ppo``: one small network, shared over options, prices each option from its features.

With the ``OPTION_FEATURES`` of ``signals/pace.py``, and the network's one output y,

    score = value - max(forecast_cost + cost_scale * y, displaced_value)

The network has 7 inputs and one hidden layer of 32 ReLU units. ``ppo.py`` holds the same network in torch,
and ``tests/frozen/test_trainers.py`` keeps the two equal.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.baselines.compiled import PostedPrices, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.state import State, knows_time, now, options, passed
from plp_gym.engine.view import View
from plp_gym.forecasts.forecast import plan_of
from plp_gym.forecasts.plan import Plan
from plp_gym.model.ragged import frozen
from plp_gym.signals.pace import OPTION_FEATURES, write_option_features
from plp_gym.support.jit import Record, inner

INPUTS = 7
HIDDEN = 32
STRETCH = (
    3  # Pace and sale share are usually small. This factor brings them to about the other inputs' range.
)
SMALL = 1e-6  # This is added to denominators that could be 0.


class OptionNet(NamedTuple):
    """The weights and the working memory of an ``OptionNetwork`` in one episode."""

    hidden_weights: np.ndarray  # Hidden units x inputs.
    hidden_bias: np.ndarray
    output_weights: np.ndarray
    output_bias: float
    plan: Plan
    features: np.ndarray  # Scratch space for the features of the option that is being scored.


@inner
def _score(net: OptionNet, time_left: float) -> float:
    """Return the value, less the learned price, of the option whose features are in ``net.features``."""
    value, displaced_value, forecast_cost, cost_scale, mean_pace, min_pace, sale_share = net.features
    pace_deviation = np.sqrt(sale_share)
    magnitude = forecast_cost + cost_scale + SMALL
    inputs = (
        2 * time_left - 1,
        STRETCH * mean_pace,
        2 * mean_pace / (abs(mean_pace) + 2 * pace_deviation + SMALL),  # In standard deviations, squashed.
        2 * min_pace,
        STRETCH * pace_deviation - 1,
        2 * forecast_cost / magnitude - 1,
        displaced_value / (displaced_value + magnitude),
    )
    output = net.output_bias
    for unit in range(HIDDEN):
        activation = net.hidden_bias[unit]
        for k in range(INPUTS):
            activation += net.hidden_weights[unit, k] * inputs[k]
        output += net.output_weights[unit] * max(activation, 0.0)
    return value - max(forecast_cost + cost_scale * output, displaced_value)


@inner
def _choose(s: State, net: OptionNet, posted: PostedPrices) -> int:
    """Return the action of the feasible option with the highest positive score, or 0 if there is none."""
    progress = passed(s)
    action = 0
    best_score = 0.0
    time_left = 1 - progress if knows_time(s) else 1 / (1 + np.log1p(s.clock.time))
    for option in options(s, now(s)):
        if write_option_features(s, net.plan, option, 1 / net.plan.value, progress, net.features):
            score = _score(net, time_left)
            if score > best_score:
                action = option - s.option_start[now(s)] + 1
                best_score = score
    return action


class OptionNetwork(Agent):
    """An agent that takes the feasible option of highest positive score, which is PPO's most likely action."""

    algo = "ppo"
    network = "options"
    _stored_keys: ClassVar = {OptionNet: "- - - - - features"}
    size = HIDDEN * (INPUTS + 2) + 1
    _kernels = compile_rule(choose=_choose)

    def _start(self, view: View, settings: Record) -> OptionNet:
        """Split the flat weights into layers for a new episode."""
        boundaries = HIDDEN * (INPUTS + np.arange(3))
        hidden_weights, hidden_bias, output_weights, output_bias = np.split(frozen(self.weights), boundaries)
        return OptionNet(
            hidden_weights=hidden_weights.reshape(HIDDEN, INPUTS),
            hidden_bias=hidden_bias,
            output_weights=output_weights,
            output_bias=float(output_bias[0]),
            plan=plan_of(required_forecast(self, view)),
            features=np.zeros(len(OPTION_FEATURES)),
        )
