"""The agent that ``plp_gym.sb3.export`` makes of a ``GraphPolicy``. It plays that policy's network without torch.

The network reads the rows that ``observation="graph"`` would show, and gives each use of a resource a cost::

    cost of an option = sum over its uses of exp(min(y - 0.7, 6)) * usual_value
    gain of an option = value - max(cost, displaced)

The agent takes the first feasible option of largest gain, if that gain is above 0. That is the policy's most likely
action. A cost depends on the option, and on counts that include the current arrival. So this agent posts no prices.

To read exactly what the policy was trained on, each decision computes the episode's row from all the resources.

``tests/sb3/test_export.py`` compares its actions with those of the policy.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

from plp_gym.agents.agent import Agent
from plp_gym.agents.network import (
    ACTIVATIONS,
    Architecture,
    Network,
    Workspace,
    output_of,
    read_episode_inputs,
)
from plp_gym.baselines.compiled import PostedPrices, compile_rule
from plp_gym.engine.rules import fits
from plp_gym.engine.state import State, now, options, passed, resource_of, uses
from plp_gym.engine.view import View
from plp_gym.signals.counts import COUNTS_KEYS, Counts, count_arrival, count_sales, start_counts
from plp_gym.signals.inputs import (
    EPISODE_INPUTS,
    FIRST_OPTION_COLUMN,
    OPTION_INPUTS,
    USE_INPUTS,
    factor_of,
    write_episode_inputs,
    write_inputs,
    write_use_inputs,
)
from plp_gym.signals.rows import episode_row, option_row, totals_over, use_row
from plp_gym.support.checks import warn
from plp_gym.support.jit import Record, inner
from plp_gym.support.types import Json

_OPTION_INPUTS_START = len(USE_INPUTS)


class ExportedRule(NamedTuple):
    """The network and the memory of an ``ExportedAgent`` in one episode."""

    counts: Counts
    network: Network
    workspace: Workspace


@inner
def _gain(s: State, rule: ExportedRule, option: int) -> float:
    """Return a feasible option's gain, in units of the value scale."""
    inputs = rule.workspace.inputs
    of_option = option_row(s, rule.counts, option)
    write_inputs(of_option[FIRST_OPTION_COLUMN:], inputs[_OPTION_INPUTS_START:])
    cost = 0.0
    for use in uses(s, option):
        of_use = use_row(s, rule.counts, resource_of(s, use), s.amount[use], 0)
        write_use_inputs(of_use, inputs)
        cost += factor_of(output_of(rule.network, rule.workspace)) * of_use.usual_value
    return of_option.value - max(cost, of_option.displaced)


@inner
def _choose(s: State, rule: ExportedRule, posted: PostedPrices) -> int:
    """Return the action of largest positive gain, or 0 if there is none."""
    count_arrival(s, rule.counts, now(s))
    offered = options(s, now(s))
    totals = totals_over(s, rule.counts, 0, len(s.capacities), passed(s))
    episode_inputs = rule.workspace.inputs[rule.network.resource_inputs :]
    write_episode_inputs(episode_row(s, rule.counts, totals, len(offered)), episode_inputs)
    read_episode_inputs(rule.network, rule.workspace)
    action = 0
    best_gain = 0.0
    for k, option in enumerate(offered):
        if s.values[option] > 0 and fits(s, option):
            gain = _gain(s, rule, option)
            if gain > best_gain:
                action = k + 1
                best_gain = gain
    return action


@inner
def _learn(s: State, rule: ExportedRule, row: int) -> None:
    count_arrival(s, rule.counts, row)  # The agent may not have been asked about this arrival.
    count_sales(s, rule.counts, row)


def architecture_in(record: Json) -> Architecture:
    """Return the shape of the network that an exported agent's record describes, or raise a ``ValueError``."""
    hidden = tuple(record["hidden"])
    activation = record["activation"]
    if (
        not hidden
        or not all(type(width) is int and width > 0 for width in hidden)
        or activation not in ACTIVATIONS
    ):
        raise ValueError(f"there is no network with the layers {hidden} and the activation {activation!r}")
    return Architecture(len(USE_INPUTS) + len(OPTION_INPUTS), len(EPISODE_INPUTS), hidden, activation)


class ExportedAgent(Agent):
    """An agent that takes the most likely action of a ``GraphPolicy`` that was trained with Stable-Baselines3."""

    information = "online"
    algo = "sb3"
    network = "graph policy"
    _kernels = compile_rule(learn=_learn, choose=_choose)
    _stored_keys: ClassVar = {**COUNTS_KEYS, ExportedRule: "counts - -"}

    @classmethod
    def size_for(cls, record: Json) -> int:
        """Return how many weights an agent of this class has.

        Args:
            record: The agent's record, which has the "hidden" layers and their "activation".

        Returns:
            The length of ``weights``.
        """
        return architecture_in(record).size

    def _start(self, view: View, settings: Record) -> ExportedRule:
        if self.record.get("knew_time") and view.progress is None:
            warn(
                f"{self.name} was trained with a horizon or a clock, and may earn much less without both. Give an "
                "Allocator horizon=, with a number of requests or 'clock'"
            )
        architecture = architecture_in(self.record)
        counts = start_counts(len(view.capacities))
        return ExportedRule(counts, architecture.network(self.weights), architecture.workspace())
