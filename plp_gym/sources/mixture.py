"""Markets of different sizes and rules as one source, for training one agent on all of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from plp_gym.model.instance import Instance, altered
from plp_gym.sources.source import Source


class Mixture(Source):
    """A source whose episodes each come from one of ``sources``. Seed ``k`` uses ``sources[k % len(sources)]``.

    Without a seed, the source is chosen at random. Only ``observation="graph"`` can show such episodes, because the
    size of every other observation depends on the market.

    Attributes:
        market: A stand-in with room for any of the episodes. It has as many resources as the largest market, and a
            calendar if any market has one.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = list(sources)
        self.member_count = sum(source.member_count or 1 for source in sources)
        markets = [source.market for source in sources]
        self.market = max(markets, key=lambda market: market.resources)
        if any(market.windows is not None for market in markets):
            self.market = altered(self.market, windows=np.tile([0.0, 1.0], (self.market.resources, 1)))

    def source_of(self, seed: int | None, rng: np.random.Generator | None = None) -> Source:
        """Choose one of the sources, and let it choose among its members with the seed ``seed // len(sources)``."""
        if seed is None:
            rng = np.random.default_rng(rng)
            return self._sources[rng.integers(len(self._sources))].source_of(None, rng)
        inner_seed, number = divmod(seed, len(self._sources))
        return self._sources[number].source_of(inner_seed, rng)

    def draw(self, rng: np.random.Generator) -> Instance:
        """Draw an episode from a source that is chosen at random."""
        return self.source_of(None, rng).draw(rng)
