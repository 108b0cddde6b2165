"""The native vector environment as Stable-Baselines3 expects it."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from plp_gym.envs.vector import PackingVectorEnv
from plp_gym.support.checks import PlpError
from plp_gym.support.types import Env, Indices, Info, Observed


class PackingVecEnv(VecEnv):
    """Wraps a ``PackingVectorEnv`` that resets in the same step.

    A finished episode's info has ``terminal_observation``, the true ``value``, and Monitor's ``episode``.
    """

    def __init__(self, envs: PackingVectorEnv, single: Callable[[], Env], flat: bool) -> None:
        self.envs, self._single, self._flat = envs, single, flat
        self._own: list[dict[str, Any]] = [{} for _ in range(envs.num_envs)]  # what set_attr gave each game
        space = envs.single_observation_space
        super().__init__(
            envs.num_envs, gym.spaces.flatten_space(space) if flat else space, envs.single_action_space
        )
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._began = time.time()

    def _shown(self, observation: dict[str, np.ndarray]) -> Observed:
        if not self._flat:
            return observation
        return np.concatenate([observation[key] for key in sorted(observation)], axis=-1, dtype=np.float32)

    def reset(self) -> Observed:
        observation, _ = self.envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0, 0
        return self._shown(observation)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observation, rewards, ended, _, info = self.envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos: list[Info] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in info.keys() & {"masked", "payment", "utility"}:
            for own, entry in zip(infos, info[key].tolist()):
                own[key] = entry
        for e in np.flatnonzero(ended):
            infos[e].update(
                {key: column[e].item() for key, column in info["final_info"].items() if key[0] != "_"}
            )
            infos[e]["terminal_observation"] = self._shown(info["final_obs"][e])
            elapsed = time.time() - self._began
            infos[e]["episode"] = {"r": float(self._returns[e]), "l": int(self._lengths[e]), "t": elapsed}
            self._returns[e], self._lengths[e] = 0, 0
        return self._shown(observation), rewards.astype(np.float32), ended, infos

    def single(self) -> Env:
        """One environment like these. Of a split log it plays the scored part, unless a part was asked for."""
        return gym.wrappers.FlattenObservation(self._single()) if self._flat else self._single()

    def action_masks(self) -> np.ndarray:
        return self.envs.action_masks()

    def env_method(
        self, method_name: str, *args: object, indices: Indices = None, **kwargs: object
    ) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if method_name in ("action_masks", "render"):
            rows = getattr(self.envs, method_name)(*args, **kwargs)
            return [None if rows is None else rows[e] for e in chosen]
        if method_name in ("reset", "step") or sorted(chosen) != list(range(self.num_envs)):
            raise PlpError(
                f"env_method cannot call {method_name!r} on single environments or on some indices: these games "
                "share one native vector environment. Use SB3's make_vec_env for that"
            )
        return [getattr(self.envs, method_name)(*args, **kwargs)] * self.num_envs

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [self._attribute(attr_name, e) for e in self._get_indices(indices)]

    def _attribute(self, name: str, e: int) -> Any:
        if name in self._own[e]:
            return self._own[e][name]
        if name == "instance":
            return self.envs.instances[e]
        return getattr(self if name in ("observation_space", "action_space") else self.envs, name)

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        chosen = list(self._get_indices(indices))
        if not hasattr(self.envs, attr_name):
            for e in chosen:
                self._own[e][attr_name] = value
        elif sorted(chosen) == list(range(self.num_envs)):
            setattr(self.envs, attr_name, value)
        else:
            raise PlpError(f"{attr_name!r} is shared by all these games, and cannot be set for some indices")

    def env_is_wrapped(self, wrapper_class: Any, indices: Indices = None) -> list[bool]:
        """True of Monitor alone, whose statistics this class reports itself."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Any:
        return self.envs.render()

    def close(self) -> None:
        self.envs.close()
