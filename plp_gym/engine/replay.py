"""Playing an ``Instance``, by feeding its arrivals to a game one at a time."""

from __future__ import annotations

import numpy as np

from plp_gym.engine import rules
from plp_gym.engine.episode import Episode, episode_of
from plp_gym.engine.game import Game, Sizes
from plp_gym.engine.queue import ArrivalQueue, reveal
from plp_gym.forecasts.forecast import forecast_for
from plp_gym.model.instance import Instance, altered, packed
from plp_gym.model.ragged import frozen
from plp_gym.support.uncompiled import python_or_compiled

# In routing over all paths, room is reserved for this many requests at a time, as if each had the longest path.
_RESERVED_REQUESTS = 1024
_NO_TIMES = frozen(np.zeros(0))
_NOTHING_IMPOSED = frozen(np.zeros(0, np.int32))


def most_held(instance: Instance) -> np.ndarray:
    """Return an upper bound on how many arrivals each resource can come to hold under free disposal.

    The bounds add up to at most the number of options, so huge capacities do not need huge heaps.
    """
    if instance.capacities.sum() <= len(instance.values):
        return instance.capacities
    offers = np.bincount(instance.bundles.resource[instance.bundle], minlength=instance.resources)
    return np.minimum(offers, instance.capacities)


class Replay:
    """A whole episode, together with a game that sees only the arrivals revealed so far.

    The first arrival is revealed at once. A replay holds the future, so it must never be given to a policy.

    Args:
        instance: The episode to play.
        history: Whether the game keeps the options of the arrivals that it has served. In routing over all paths it
            always does.

    Attributes:
        game: The game in progress.
        queue: All the arrivals of the episode.
        reserved_until: The time up to which the game's arrays have room. ``make_room`` advances it.
    """

    def __init__(self, instance: Instance, history: bool = True) -> None:
        self.instance = instance
        table = instance.bundles
        source = instance.source
        path_bundles = 0 if table.network is None else len(instance.values)
        forgets = not history and table.network is None
        options = instance.max_options if forgets else len(instance.values)
        self.game = Game(
            market=instance,
            horizon=instance.arrivals if instance.horizon_known else None,
            forecast=forecast_for(source),
            problem=None if source is None else source.problem,
            sizes=Sizes(
                arrivals=instance.arrivals,
                options=options,
                bundles=len(table) + path_bundles,
                uses=len(table.amount),
            ),
        )
        self.game.state.clock["forgets"] = forgets
        if instance.free_disposal:
            self.game.reserve_holdings(most_held(instance))
        self._copied = np.full(len(table), -1, np.int32)
        self._link()
        self.reserved_until = 0
        self.make_room()
        reveal_first = python_or_compiled(reveal) if self.game.network is None else reveal
        reveal_first(self.game.state, self.queue)

    def _link(self) -> None:
        """Build the queue from read-only views of the instance's arrays."""
        instance = self.instance
        ends = self.instance.bundles.ends
        times = _NO_TIMES if instance.times is None else frozen(instance.times, np.float64)
        ends = None if ends is None else frozen(ends, np.int64)
        self.queue = ArrivalQueue._make(
            (*packed(instance), times, ends, self._copied, False, _NOTHING_IMPOSED)
        )

    def __getstate__(self) -> dict[str, object]:
        # A copy of a read-only array is writable, which numba treats as another type. So the queue is left out,
        # and __setstate__ builds it again.
        return {name: value for name, value in vars(self).items() if name != "queue"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._link()

    def make_room(self, arrivals: int = 1) -> None:
        """Ensure that this many more ``arrivals`` can be served, and that the one after them can be revealed.

        Only routing over all paths needs to grow the arrays, because the paths' lengths are not known in advance.
        """
        network = self.game.network
        time = self.game.time
        if network is None:
            self.reserved_until = self.instance.arrivals
        elif time + arrivals > self.reserved_until:
            self.reserved_until = min(time + max(arrivals, _RESERVED_REQUESTS), self.instance.arrivals)
            # Each request may bring its own shortest path, and the waiting one may get a longer path.
            uses = 2 * (self.reserved_until - time + 2) * len(network.nodes)
            self.game.reserve(Sizes(arrivals=0, options=0, bundles=0, uses=uses))

    def step(self, action: int, prices: np.ndarray | None = None) -> float:
        """Apply ``action`` to the current arrival, reveal the next arrival, and return the reward.

        If ``prices`` are given, the action must be feasible, and the arrival is charged for it.
        """
        self.make_room()
        s = self.game.state
        reward = rules.step(s, action) if prices is None else rules.sell(s, action, prices)
        reveal(s, self.queue)
        return reward

    def episode(self, done: bool = False) -> Episode:
        """Return the record of the episode so far.

        Set ``done`` if the game will not be stepped again, to avoid copying its arrays. In routing over all paths,
        the record's instance has the path that each request was offered.
        """
        instance = self.instance
        if self.game.network is not None:
            offered = self.game.served()
            part = instance.take(np.arange(offered.arrivals))
            paths = offered.bundles.take(offered.bundle)
            instance = altered(part, bundle=np.arange(len(paths)), bundles=paths)
        read_forecast = self.game.forecast_read and self.game.forecast is not None
        return episode_of(self.game.state, instance, done, read_forecast)
