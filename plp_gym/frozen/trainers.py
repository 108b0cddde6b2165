"""The entry points of the algorithms "es" and "ppo". Each returns a run's first agent and its trainer."""

from __future__ import annotations

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.agents.stored import network_class
from plp_gym.frozen.es import EvolutionTrainer, schedule_for
from plp_gym.frozen.option_network import OptionNetwork
from plp_gym.frozen.signal_network import SignalNetwork
from plp_gym.frozen.wide_network import WideNetwork
from plp_gym.support.seeds import Stream
from plp_gym.training.trainer import AgentAndTrainer, RunSetup


def begin_es(setup: RunSetup) -> AgentAndTrainer:
    """Begin a run of evolution strategies."""
    source = setup.source
    record = setup.record
    agent: Agent
    if setup.agent is None:
        agent_class = SignalNetwork if source.market.windows is None else WideNetwork
        weights = agent_class.initial(np.random.default_rng(Stream.SEARCH.seed(record["seed"])))
        agent = agent_class(weights, record)
    else:
        agent = setup.agent.playing(source.market)
    trained = network_class(agent.network)(agent.weights, record)
    schedule = schedule_for(record["arrivals"], trained=record["start"] is not None)
    return agent, EvolutionTrainer(trained, lambda seed: (source.sample(seed), 1.0), schedule, record["seed"])


def begin_ppo(setup: RunSetup) -> AgentAndTrainer:
    """Begin a run of MaskablePPO."""
    from plp_gym.frozen.ppo import PPOTrainer  # This imports torch, which is optional.

    record = setup.record
    agent = setup.agent or OptionNetwork(np.zeros(OptionNetwork.size), record)
    return agent, PPOTrainer(setup.source, record["arrivals"], record["seed"])
