"""The trainer of ``algo="ppo"``: MaskablePPO with the shaped reward and one small network shared over options.

``frozen/option_network.py`` has the same network as a kernel, so that the trained agent plays without torch.
``test_ppo_network_in_arrays_is_the_torch_policy``, in ``tests/frozen/test_trainers.py``, checks that the two agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from torch import nn

from plp_gym.envs.factory import make_sb3_vec
from plp_gym.forecasts.forecast import forecast_for, plan_of
from plp_gym.frozen.option_network import HIDDEN, INPUTS, SMALL, STRETCH
from plp_gym.signals.pace import OPTION_FEATURES
from plp_gym.sources.source import Source
from plp_gym.support.seeds import Stream
from plp_gym.support.types import Observed

_STEPS = 64_000  # about how many steps a round has
_LEARNING_RATE = 1e-3  # It has halved after 10 rounds.


class SharedScorer(nn.Module):
    """The actor and the critic's hidden layers, on the "features" observation.

    An option's score is ``value - max(cost + level * price(inputs), displaced)``, as in the kernel of
    ``frozen/option_network.py``. Its logit is that score times ``exp(sharpness)``, and the logit of declining is 0.

    Args:
        options: The largest number of options that an arrival can have.
        elapsed: Whether the observation has "elapsed" in place of "time_left", as it does when the horizon is hidden.

    Attributes:
        price: The network that corrects each option's price. Its output starts at 0. Only this becomes the agent.
        sharpness: The logarithm of the softmax's inverse temperature.
        critic: The hidden layers of the value function.
    """

    def __init__(self, options: int, elapsed: bool) -> None:
        super().__init__()
        self.options = options
        self.elapsed = elapsed
        self.latent_dim_pi = options + 1
        self.latent_dim_vf = 32
        output = nn.Linear(HIDDEN, 1)
        nn.init.zeros_(output.weight)
        nn.init.zeros_(output.bias)
        self.price = nn.Sequential(nn.Linear(INPUTS, HIDDEN), nn.ReLU(), output)
        self.sharpness = nn.Parameter(torch.tensor(2.5))
        self.critic = nn.Sequential(nn.Linear(INPUTS + 1, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh())

    def _unpack(self, flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Split a batch of flat observations into the options' features, the price network's inputs, and the mask."""
        # SB3 joins the observation's keys in alphabetical order: the mask, "elapsed", "options", "time_left".
        mask = flat[:, 1 : self.options + 1]  # without the entry for declining
        rest = flat[:, self.options + 1 :]
        if self.elapsed:
            time_left = 1 / (1 + rest[:, :1])
            rows = rest[:, 1:]
        else:
            time_left = rest[:, -1:]
            rows = rest[:, :-1]
        features = rows.reshape(-1, self.options, len(OPTION_FEATURES))
        _, displaced, cost, level, pace, least_pace, sale_share = features.unbind(-1)
        root_sale_share = sale_share.sqrt()
        price_scale = cost + level + SMALL
        # This is the pace in standard deviations, squashed to lie between -2 and 2.
        squashed_pace = 2 * pace / (pace.abs() + 2 * root_sale_share + SMALL)
        clock = (2 * time_left - 1).expand_as(pace)
        inputs = (
            clock,
            STRETCH * pace,
            squashed_pace,
            2 * least_pace,
            STRETCH * root_sale_share - 1,
            2 * cost / price_scale - 1,
            displaced / (displaced + price_scale),
        )
        return features, torch.stack(inputs, -1), mask

    def _logits(self, features: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
        """Return the logit of each action, starting with that of declining."""
        value, displaced, cost, level = features[..., :4].unbind(-1)
        scores = value - torch.maximum(cost + level * self.price(inputs).squeeze(-1), displaced)
        return nn.functional.pad(scores * self.sharpness.exp(), (1, 0))

    def _critic_features(self, inputs: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        """Apply the critic's layers to the clock, the feasible options' mean inputs, and whether there are any."""
        count = mask.sum(1, keepdim=True)
        mean = (inputs[..., 1:] * mask[..., None]).sum(1) / count.clamp(min=1)
        return self.critic(torch.cat([inputs[:, 0, :1], mean, count.clamp(max=1)], 1))

    def forward(self, flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the actions' logits and the critic's features for a batch of flat observations."""
        features, inputs, mask = self._unpack(flat)
        return self._logits(features, inputs), self._critic_features(inputs, mask)

    def forward_actor(self, flat: torch.Tensor) -> torch.Tensor:
        """Return the actions' logits for a batch of flat observations."""
        features, inputs, _ = self._unpack(flat)
        return self._logits(features, inputs)

    def forward_critic(self, flat: torch.Tensor) -> torch.Tensor:
        """Return the critic's features for a batch of flat observations."""
        _, inputs, mask = self._unpack(flat)
        return self._critic_features(inputs, mask)


class SharedPolicy(MaskableMultiInputActorCriticPolicy):
    """The Stable-Baselines3 policy around a ``SharedScorer``, whose logits it uses without a further layer."""

    def _build(self, lr_schedule: Any) -> None:
        keys = self.observation_space.spaces  # type: ignore[attr-defined]
        self.mlp_extractor: Any = SharedScorer(options=keys["action_mask"].n - 1, elapsed="elapsed" in keys)
        self.action_net: Any = nn.Identity()
        self.value_net = nn.Linear(self.mlp_extractor.latent_dim_vf, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5)


class _ScaledRewards(VecEnvWrapper):
    """A wrapper that divides the rewards by ``scale``, which is a typical arrival's value."""

    def __init__(self, envs: Any, scale: float) -> None:
        super().__init__(envs)
        self._scale = scale

    def reset(self) -> Observed:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observation, rewards, ended, infos = self.venv.step_wait()
        return observation, rewards / self._scale, ended, infos


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of torch and NumPy for the ``with`` block, and restore them afterwards.

    Stable-Baselines3 draws from those generators. The block also runs on one thread, so that sums are repeatable.
    """
    threads = torch.get_num_threads()
    state = np.random.get_state()
    seed_32_bit = int(np.random.default_rng(seed).integers(2**32))
    with torch.random.fork_rng(devices=[]):
        try:
            torch.set_num_threads(1)
            torch.manual_seed(seed_32_bit)
            np.random.seed(seed_32_bit)
            yield
        finally:
            torch.set_num_threads(threads)
            np.random.set_state(state)


class PPOTrainer:
    """A ``Trainer`` that runs MaskablePPO on the native vector environment.

    Each round starts fresh episodes from seeds of its own, so ``state`` is everything that it depends on.

    Args:
        source: The source of the training episodes. It must have a forecast.
        arrivals: The typical number of arrivals in an episode.
        seed: The seed of the initial weights, the episodes and the sampled actions.

    Attributes:
        model: The Stable-Baselines3 model.
    """

    def __init__(self, source: Source, arrivals: int, seed: int) -> None:
        self._seed = seed
        self._env_count = int(np.clip(_STEPS // arrivals, 8, 256))
        self._steps = self._env_count * arrivals
        rollout_steps = min(max(arrivals, 8), _STEPS // 8)
        # The source is a training part already, and part="test" plays it as it is.
        envs = make_sb3_vec(source, self._env_count, observation="features", reward="shaped", part="test")
        forecast = forecast_for(source.source_of(0))
        assert forecast is not None
        buffer_size = self._env_count * rollout_steps
        minibatches = 16 if buffer_size % 16 == 0 else 1
        with _seeded(Stream.SEARCH.seed(seed)):
            self.model = MaskablePPO(
                SharedPolicy,
                _ScaledRewards(envs, plan_of(forecast).value),
                n_steps=rollout_steps,
                batch_size=buffer_size // minibatches,
                n_epochs=3,
                gamma=1.0,
                gae_lambda=0.95,
                device="cpu",
            )
        self.model.set_logger(Logger(folder=None, output_formats=[]))

    def weights(self) -> np.ndarray:
        """Return the price network's weights, as the flat array that an ``OptionNetwork`` takes."""
        scorer: Any = self.model.policy.mlp_extractor
        return nn.utils.parameters_to_vector(scorer.price.parameters()).detach().double().numpy()

    def advance(self, done: int) -> None:
        """Train for one more round, given that ``done`` rounds are finished."""
        assert self.model.env is not None
        rate = _LEARNING_RATE / (1 + done / 10)
        self.model.lr_schedule = lambda _: rate
        self.model.env.seed(Stream.TRAINING.seed(self._seed, done * self._env_count))
        with _seeded(Stream.SEARCH.seed(self._seed, done + 1)):
            self.model.learn(self._steps)

    @property
    def state(self) -> dict[str, np.ndarray]:
        """A copy of the network's and Adam's tensors, under the keys ``net.<name>`` and ``adam.<k>.<name>``."""
        policy = self.model.policy
        tensors = {f"net.{name}": tensor for name, tensor in policy.state_dict().items()}
        for k, moments in policy.optimizer.state_dict()["state"].items():
            tensors.update({f"adam.{k}.{name}": tensor for name, tensor in moments.items()})
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    @state.setter
    def state(self, arrays: dict[str, np.ndarray]) -> None:
        policy = self.model.policy
        policy.load_state_dict(
            {
                key.removeprefix("net."): torch.tensor(array)
                for key, array in arrays.items()
                if key.startswith("net.")
            }
        )
        adam = policy.optimizer.state_dict()
        for key, array in arrays.items():
            if key.startswith("adam."):
                _, k, name = key.split(".")
                adam["state"].setdefault(int(k), {})[name] = torch.tensor(array)
        policy.optimizer.load_state_dict(adam)
