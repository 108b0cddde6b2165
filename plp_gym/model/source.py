"""What makes instances: a generator, a fitted model or a log."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from plp_gym.model.instance import Instance, altered
from plp_gym.model.network import Network
from plp_gym.support.checks import PlpError, integer
from plp_gym.support.seeds import Stream

S = TypeVar("S", bound="Source")
T = TypeVar("T")


class Source(ABC):
    """A market from which episodes are drawn. Subclasses implement ``draw`` and set ``max_options``.

    Attributes:
        max_options: the most options that any arrival can have; it sizes the action space.
        problem: the environment whose kind of problem this is.
        network: the network whose links are the resources, if there is one.
        optimum: what the offline optimum ranges over, for the captions of tables.
        fixed: whether every episode is the same.
    """

    max_options: int
    problem = "Packing"
    network: Network | None = None
    optimum = "LP optimum"
    fixed = False

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Instance:
        """One episode, all of whose randomness comes from ``rng``."""

    def sample(self, seed: int | np.random.Generator | None = None) -> Instance:
        """The episode that an environment plays after ``reset(seed=seed)``."""
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = integer("seed", seed, 0)
        instance = self.draw(np.random.default_rng(seed))
        if not isinstance(instance, Instance):
            raise PlpError(
                f"{type(self).__name__}.draw must return an Instance, not {type(instance).__name__}"
            )
        return altered(instance, source=self)

    @property
    def training(self) -> Source | None:
        """Where forecasts may look. None if that would reveal the episodes to be scored."""
        return self

    @cached_property
    def market(self) -> Instance:
        """An instance without arrivals: the resources, their names and the rules."""
        return self.draw(np.random.default_rng(Stream.MARKET.seed())).take([])

    @cached_property
    def _memo(self) -> dict[str, Any]:
        return {}

    def resized(self, arrivals: int) -> Source:
        """The same market with this many arrivals, and capacities in proportion."""
        raise PlpError(f"{type(self).__name__} does not implement resized(), so arrivals cannot be set")


def changed(source: S, **changes: object) -> S:
    """A changed copy, without what was worked out for the original."""
    other = copy.copy(source)
    for name in ("market", "_memo"):
        vars(other).pop(name, None)
    vars(other).update(changes)
    return other


def remembered(source: Source, key: str, make: Callable[[], T]) -> T:
    """What ``make`` works out from ``source``, made once. It lives as long as the source, and travels with it."""
    if key not in source._memo:
        source._memo[key] = make()
    return source._memo[key]


def scaled(capacities: np.ndarray, factor: float, whole: bool) -> np.ndarray:
    """Capacities for an episode ``factor`` times as long; rounded down where units are ``whole``."""
    return np.floor(capacities * factor * (1 + 1e-12)) if whole else capacities * factor
