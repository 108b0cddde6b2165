"""A policy network for ``observation="graph"`` that plays markets of any size."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor, create_mlp
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from plp_gym.signals.columns import COLUMNS, EpisodeRow, OptionRow, UseRow
from plp_gym.signals.inputs import (
    COUNT_INPUTS,
    FIRST_OPTION_COLUMN,
    FIRST_USE_COLUMN,
    INITIAL_LOG_FACTOR,
    INPUT_LIMIT,
    INPUTS,
    MAX_LOG_FACTOR,
    USUAL_VALUE_OFFSET,
)
from plp_gym.support.checks import PlpError, warn
from plp_gym.support.types import Space

_LOGIT_SCALE = 12.0  # A logit is this many times a gain.
_INFEASIBLE = -1e8  # The logit of a masked action.

# The arguments of SB3's policies that have no effect on this one, with the values that describe what it does.
_UNUSED_ARGUMENTS = {
    "features_extractor_class": FlattenExtractor,
    "features_extractor_kwargs": None,
    "share_features_extractor": True,
    "ortho_init": False,
}

# The places of some columns in their rows.
_ACTION = UseRow._fields.index("option")
_USUAL_VALUE = UseRow._fields.index("usual_value")
_TIME_LEFT = EpisodeRow._fields.index("time_left")
_VALUE = OptionRow._fields.index("value")
_DISPLACED = OptionRow._fields.index("displaced")

_COUNT_INPUTS = [INPUTS.index(name) for name in COUNT_INPUTS]


class GraphPolicy(MaskableActorCriticPolicy):
    """A policy for MaskablePPO that learns a price for each resource from ``observation="graph"``.

    One small network is applied to every use of a resource. From the facts of that use, its option and the episode,
    it gives a factor on the use's ``usual_value``. Then::

        cost of an option  = sum over its uses of factor * usual_value
        logit of an option = 12 * (value - max(cost, displaced))
        logit of declining = 0

    The 12 sets how much the policy explores. It is fixed, because a learned one grows until exploration stops.
    The weights do not depend on the number of resources, options or uses. The critic reads only the episode's row.

    It takes the ``Dict`` observation or the flattened one. It needs the numbers as they are, so use
    ``VecNormalize`` only with ``norm_obs=False``. ``plp_gym.sb3.export`` turns it into an agent that needs no torch.

    Args:
        observation_space: the space of ``observation="graph"``. MaskablePPO supplies it.
        action_space: the environment's action space. MaskablePPO supplies it.
        lr_schedule: the learning rate, as a function of the share of training that is left. MaskablePPO supplies it.
        net_arch: the sizes of the hidden layers, as a list or as ``{"pi": [...], "vf": [...]}``. By default the
            price network has two layers of 64, and the critic two of 32. Give it in ``policy_kwargs``.
        activation_fn: the activation of the hidden layers.
        kwargs: other arguments of ``MaskableActorCriticPolicy``, such as ``optimizer_class``. Those of the features
            extractor, and ``ortho_init``, are ignored with a warning.

    Attributes:
        price_net: the network that gives the logarithm of each use's factor, up to a constant.
        critic_net: the network that gives the critic's value.

    Raises:
        PlpError: if the observation is not the graph, or has been normalised or stacked.
    """

    refuses_normalised_observations = True  # So scoring need not ask for a VecNormalize's statistics.

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        activation_fn: type[nn.Module] = nn.SiLU,
        **kwargs: Any,
    ) -> None:
        if "use_sde" in kwargs:  # PPO and A2C pass this, and MaskablePPO does not.
            raise PlpError("GraphPolicy is for sb3_contrib.MaskablePPO, and does not work with PPO or A2C")
        for name, default in _UNUSED_ARGUMENTS.items():
            if (kwargs.setdefault(name, default) or None) != (default or None):
                warn(
                    f"GraphPolicy ignores {name}: it reads the observation without a features extractor, and "
                    "initialises its own networks. Give net_arch and activation_fn to change them"
                )
        self._sizes = _sizes_of_keys(observation_space, action_space)
        if net_arch is None:
            net_arch = {"pi": [64, 64], "vf": [32, 32]}
        super().__init__(observation_space, action_space, lr_schedule, net_arch, activation_fn, **kwargs)

    def make_features_extractor(self) -> Any:
        """Return a stand-in for SB3's features extractor, because this policy reads the observation itself.

        Returns:
            An extractor without weights, which is never called.
        """
        return BaseFeaturesExtractor(self.observation_space, features_dim=1)

    def _build(self, lr_schedule: Schedule) -> None:
        """Create the price network, the critic and the optimizer."""
        layers = (
            self.net_arch if isinstance(self.net_arch, dict) else dict.fromkeys(("pi", "vf"), self.net_arch)
        )
        self.price_net = self._network(len(INPUTS), layers["pi"])
        self.critic_net = self._network(len(EpisodeRow._fields), layers["vf"])
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _network(self, inputs: int, hidden: list[int]) -> nn.Module:
        """Return a network with one output, which starts close to 0."""
        network = nn.Sequential(*create_mlp(inputs, 1, hidden, self.activation_fn))
        output: Any = network[-1]
        output.weight.data *= 0.05
        output.bias.data.zero_()
        return network

    def _tables(self, observations: PyTorchObs) -> dict[str, Tensor]:
        """Return a batch of observations as a dict of single-precision tensors, even if they were flattened."""
        if isinstance(observations, dict):
            return {key: table.float() for key, table in observations.items()}
        return dict(zip(self._sizes, observations.float().split(list(self._sizes.values()), dim=1)))

    def _logits(self, observations: PyTorchObs, action_masks: np.ndarray | Tensor | None) -> Tensor:
        """Return the logit of each action for a batch of observations, by the formula in the class's docstring."""
        tables = self._tables(observations)
        episode = tables["episode"]
        options = tables["options"].unflatten(1, (-1, len(OptionRow._fields)))
        padded_uses = tables["uses"].unflatten(1, (-1, len(UseRow._fields)))
        feasible = tables["action_mask"] == 1
        # These numbers are never negative in a true observation, so a negative one reveals normalisation.
        never_negative = episode[:, _TIME_LEFT], options, padded_uses[:, :, _ACTION]
        if not feasible[:, 0].all() or any(numbers.min() < 0 for numbers in never_negative):
            raise PlpError(
                "GraphPolicy needs the observations as they are, but these have been normalised or changed. "
                "Give norm_obs=False to VecNormalize; the graph's columns need no normalising"
            )

        # Most rows are padding. The network runs only on the others, gathered from the whole batch.
        sample, row = padded_uses[:, :, _ACTION].nonzero(as_tuple=True)
        uses = padded_uses[sample, row]
        option = uses[:, _ACTION].long() - 1
        inputs = torch.cat(
            [uses[:, FIRST_USE_COLUMN:], options[sample, option, FIRST_OPTION_COLUMN:], episode[sample]],
            dim=1,
        )
        # ``signals/inputs.py`` explains these changes. The first input is usual_value.
        inputs[:, 0] = torch.log(uses[:, _USUAL_VALUE] + USUAL_VALUE_OFFSET)
        inputs[:, _COUNT_INPUTS] = 2 * torch.exp(-inputs[:, _COUNT_INPUTS] / 2)
        log_factors = self.price_net(inputs.clamp(-INPUT_LIMIT, INPUT_LIMIT))[:, 0] + INITIAL_LOG_FACTOR
        use_costs = log_factors.clamp(max=MAX_LOG_FACTOR).exp() * uses[:, _USUAL_VALUE]

        costs = options.new_zeros(options.shape[:2]).index_put((sample, option), use_costs, accumulate=True)
        gains = options[:, :, _VALUE] - torch.maximum(costs, options[:, :, _DISPLACED])
        logits = _LOGIT_SCALE * nn.functional.pad(gains, (1, 0))  # The padding is the logit of declining.
        if action_masks is not None:
            feasible &= torch.as_tensor(action_masks, device=self.device).reshape(feasible.shape).bool()
        return logits.masked_fill(~feasible, _INFEASIBLE)

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Choose an action for each observation, and evaluate it.

        Args:
            obs: a batch of observations.
            deterministic: whether to take the most likely action, instead of sampling one.
            action_masks: which actions are allowed in each observation. The observation's own mask always applies.

        Returns:
            The actions, the critic's values, and the log-probabilities of the actions.
        """
        log_probabilities = self._logits(obs, action_masks).log_softmax(dim=1)
        if deterministic:
            actions = log_probabilities.argmax(dim=1, keepdim=True)
        else:
            actions = torch.multinomial(log_probabilities.exp(), 1)
        return actions[:, 0], self.predict_values(obs), log_probabilities.gather(1, actions)[:, 0]

    def _predict(
        self, observation: PyTorchObs, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> Tensor:
        """Return an action for each observation: the most likely one if ``deterministic``, and otherwise a sample."""
        if deterministic:  # Scoring calls this at every step, and building a distribution would slow it down.
            return self._logits(observation, action_masks).argmax(dim=1)
        return self.get_distribution(observation, action_masks).sample()

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Evaluate given actions under the current policy, as PPO does in an update.

        Args:
            obs: a batch of observations.
            actions: the action that was taken at each observation.
            action_masks: which actions are allowed in each observation. The observation's own mask always applies.

        Returns:
            The critic's values, the log-probabilities of the actions, and the entropies of the policy.
        """
        log_probabilities = self._logits(obs, action_masks).log_softmax(dim=1)
        chosen = log_probabilities.gather(1, actions.long().reshape(-1, 1))[:, 0]
        entropies = -(log_probabilities.exp() * log_probabilities).sum(dim=1)
        return self.predict_values(obs), chosen, entropies

    def get_distribution(
        self, obs: PyTorchObs, action_masks: np.ndarray | None = None
    ) -> MaskableDistribution:
        """Return the policy's distribution over the actions for each observation.

        Args:
            obs: a batch of observations.
            action_masks: which actions are allowed in each observation. The observation's own mask always applies.

        Returns:
            A categorical distribution, in which the masked actions have probability 0.
        """
        return self.action_dist.proba_distribution(self._logits(obs, action_masks))

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """Return the critic's estimate of the return from each observation.

        Args:
            obs: a batch of observations.

        Returns:
            A tensor with a row for each observation, and one column.
        """
        return self.critic_net(self._tables(obs)["episode"] / 2)


def _sizes_of_keys(observation_space: Space, action_space: Space) -> dict[str, int]:
    """Return the size of each key of the graph observation, in the order in which flattening joins them."""
    actions = int(action_space.n) if isinstance(action_space, spaces.Discrete) else 0
    sizes = {
        "action_mask": actions,
        "episode": len(EpisodeRow._fields),
        "options": (actions - 1) * len(OptionRow._fields),
    }
    sizes["uses"] = spaces.flatdim(observation_space) - sum(sizes.values())
    is_graph = actions > 0 and sizes["uses"] > 0 and sizes["uses"] % len(COLUMNS["uses"]) == 0
    if isinstance(observation_space, spaces.Dict):
        is_graph &= {key: spaces.flatdim(space) for key, space in observation_space.items()} == sizes
    if not is_graph:
        raise PlpError(
            "GraphPolicy needs an environment made with observation='graph', and no frame stacking"
        )
    return sizes
