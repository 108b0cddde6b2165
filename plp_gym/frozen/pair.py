"""Agents of two networks, such as the shipped ones of revision 1. ``shipped.py`` says when each network plays."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.frozen.wide_network import OnlineWideNetwork, WideNetwork
from plp_gym.model.instance import Instance, is_timed


class Pair(WideNetwork):
    """Two wide networks as one agent. Its weights are those of the first, followed by those of the second."""

    network = "pair"
    trained_by_user = False
    size = 2 * WideNetwork.size
    kind: ClassVar[type[WideNetwork]] = WideNetwork  # The class of each network on its own.

    def playing(self, market: Instance) -> Agent:
        """Return the one of the two networks that plays a market.

        Args:
            market: An instance of the market to be played.

        Returns:
            A new agent with the second network if the market has a calendar or a clock, and otherwise the first.
        """
        timed = market.windows is not None or is_timed(market)
        first, second = np.split(self.weights, 2)
        return self.kind(second if timed else first, self.record, self.transfer)


class OnlinePair(Pair):
    """A pair of networks that use no forecast."""

    information = "online"
    network = "online pair"
    kind = OnlineWideNetwork
