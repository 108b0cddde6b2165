"""Several sources as one: the markets of a range of seeds, or the periods of a log."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from plp_gym.model.instance import Instance
from plp_gym.model.source import Source
from plp_gym.support.checks import PlpError, integer

KEPT = 1024  # members held at once, each with its forecast; also the most that are built to size the spaces


class Family(Source):
    """Seed ``k`` plays member ``k``, counting round; without a seed, any one. Each has its own forecast.

    Args:
        make: builds a member from its number, when it is first needed.
        periods: whether the members are a log's periods, so that an evaluation plays each once.
        trainable: whether agents may train on these members.
        before: otherwise the earlier periods on which they may, if there are any.
    """

    def __init__(
        self,
        make: Callable[[int], Source],
        size: int,
        periods: bool = False,
        trainable: bool = True,
        before: Family | None = None,
    ) -> None:
        self._make, self.size = make, size
        self.periods, self.trainable, self.before = periods, trainable, before
        self._members: dict[int, Source] = {}
        first = self.member(0)
        self.problem, self.network, self.optimum = first.problem, first.network, first.optimum
        self.market = first.market

    @classmethod
    def of_periods(cls, scored: Sequence[Source], earlier: Sequence[Source] = ()) -> Family:
        before = cls(list(earlier).__getitem__, len(earlier), periods=True) if earlier else None
        return cls(list(scored).__getitem__, len(scored), periods=True, trainable=False, before=before)

    def member(self, number: int) -> Source:
        if number not in self._members:
            if len(self._members) >= KEPT:
                self._members.popitem()
            self._members[number] = self._make(number)
        return self._members[number]

    @cached_property
    def max_options(self) -> int:  # type: ignore[override]
        if self.size > KEPT and not self.periods:
            raise PlpError(f"with more than {KEPT:,} markets, give max_options= to size the spaces")
        return max(self.member(k).max_options for k in range(self.size))

    def mapped(self, change: Callable[[Source], Source]) -> Family:
        """The family of each member's ``change``."""
        before = None if self.before is None else self.before.mapped(change)
        return Family(partial(_changed_member, self, change), self.size, self.periods, self.trainable, before)

    @property
    def training(self) -> Source | None:
        return self if self.trainable else self.before

    def resized(self, arrivals: int) -> Source:
        return self.mapped(partial(_resized, arrivals))

    def draw(self, rng: np.random.Generator) -> Instance:
        return member_for(self, None, rng).draw(rng)

    def sample(self, seed: int | np.random.Generator | None = None) -> Instance:
        number = None if seed is None or isinstance(seed, np.random.Generator) else integer("seed", seed, 0)
        rng = np.random.default_rng(seed if number is None else number)
        return member_for(self, number, rng).sample(rng)


def member_for(source: Source, seed: int | None, rng: np.random.Generator) -> Source:
    """The source of the episode that begins with ``reset(seed=seed)``."""
    if not isinstance(source, Family):
        return source
    return source.member(int(rng.integers(source.size)) if seed is None else seed % source.size)


def apply(change: Callable[[Source], Source], source: Source) -> Source:
    """``change`` of a source, or of each member of a family."""
    return source.mapped(change) if isinstance(source, Family) else change(source)


def _changed_member(family: Family, change: Callable[[Source], Source], number: int) -> Source:
    return change(family.member(number))


def _resized(arrivals: int, source: Source) -> Source:
    return source.resized(arrivals)
