"""The graph agent: one small network, which all the resources share, posts their prices.

``plp_gym.train`` makes such agents, and the shipped ones are of this kind. ``pricing.py`` says how it prices a
resource, and ``network.py`` has the network.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.agents.network import Architecture
from plp_gym.agents.pricing import POOLED, GraphRule, input_names, learn, price, start_rule
from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.view import View, game_of
from plp_gym.signals.booking import CURVES_KEYS
from plp_gym.signals.counts import COUNTS_KEYS
from plp_gym.signals.marginal import empty_demand, expected_demand
from plp_gym.support.jit import Record
from plp_gym.support.types import Json

_HIDDEN = (64, 32)
# These inputs are 0 throughout many markets. Their weights start at 0, so that an agent which never met them in
# training ignores them, and does not react to them at random.
_OCCASIONAL_INPUTS = (
    "free_disposal", "displaced_share", "is_unexpected", "has_clock", "log_recent_rate", "has_calendar",
    "closing_range", "log_curve_price", "log_curve_excess", "share_closed", "closed_share_left", "log_closed_load",
)  # fmt: skip


class GraphAgent(Agent, CompiledPricePolicy):
    """An agent that prices each resource from the traffic so far, and uses no forecast."""

    information = "online"
    algo = "graph"
    network = "graph"
    _kernels = compile_rule(price, learn)
    _stored_keys: ClassVar = {
        **COUNTS_KEYS,
        **CURVES_KEYS,
        GraphRule: "counts pooled totals curves held - - - -",
        POOLED: "offered_value offered_units expected_offers_value offered_worth requested_worth share_blocked "
        "next_resource",
    }

    @classmethod
    def architecture(cls) -> Architecture:
        """Return the shape of the agent's network.

        Returns:
            The numbers of inputs and of hidden units, and the activation.
        """
        of_resource, of_episode = input_names(cls.information == "forecast")
        return Architecture(len(of_resource), len(of_episode), _HIDDEN, "relu")

    @classmethod
    def size_for(cls, record: Json) -> int:
        """Return how many weights an agent of this class has.

        Args:
            record: The record of the agent's training. The size does not depend on it.

        Returns:
            The length of ``weights``.
        """
        return cls.architecture().size

    @classmethod
    def initial(cls, rng: np.random.Generator) -> np.ndarray:
        """Return untrained weights, with which the network's output is close to 0.

        Args:
            rng: The generator from which the weights are drawn.

        Returns:
            The weights, as a flat array.
        """
        weights = np.zeros(cls.architecture().size)
        parameters = cls.architecture().split(weights)
        for layer in parameters.layers:
            layer[:] = rng.normal(0, len(layer) ** -0.5, layer.shape)
        of_resource, of_episode = input_names(cls.information == "forecast")
        parameters.layers[0][np.isin([*of_resource, *of_episode], _OCCASIONAL_INPUTS)] = 0
        parameters.output[:] = rng.normal(0, 0.01, len(parameters.output))
        return weights

    def _start(self, view: View, settings: Record) -> GraphRule:
        architecture = self.architecture()
        demand = expected_demand(required_forecast(self, view)) if self.needs_forecast else empty_demand(0)
        return start_rule(architecture, architecture.network(self.weights), game_of(view).market, demand)


class ForecastGraphAgent(GraphAgent):
    """A graph agent whose prices start from the marginal values that a forecast implies."""

    information = "forecast"
    network = "forecast graph"
