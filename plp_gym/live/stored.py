"""The file of an allocator without periods: an ``.npz`` of plain arrays with a versioned JSON header.

The file holds the game's state, the forecast's samples and the policy. A built-in policy is stored as its name and
options, and an agent as its weights, each with the arrays of its rule. A user's code cannot be stored. Of a
``RulePolicy`` the file holds the memory. Of any other it holds the requests, and loading puts them to the policy again.
A guard is restored from its requests too, and is stored as its trust and its advice.

Every key in this module is part of the format. ``stored_keys.py`` has the keys of the state's and the rule's arrays.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import numpy as np

from plp_gym.agents.stored import assemble
from plp_gym.baselines.catalog import make, registered_name
from plp_gym.baselines.compiled import StoredKeys
from plp_gym.baselines.policy import Policy, is_built_in, stored_form
from plp_gym.engine.game import Sizes
from plp_gym.forecasts.forecast import Forecast, demand_of, from_samples, samples_of
from plp_gym.formats.stored import from_arrays, to_arrays
from plp_gym.live.request import request_at
from plp_gym.live.session import Session
from plp_gym.live.stored_keys import restored, stored_arrays
from plp_gym.model.instance import Instance, altered, concatenate
from plp_gym.sources.source import Demand
from plp_gym.support.checks import PlpError, warn
from plp_gym.support.files import PathLike
from plp_gym.support.types import Json

KIND = "allocator"
VERSION = 1
Arrays = dict[str, np.ndarray]

# A file of release 0.3 or earlier lacks these options. With them, its policy decides as it did in that release.
_OPTIONS_OF_0_3 = {"forecast_resolving": {"revision": 1}}


class Settings(NamedTuple):
    """The attributes of a ``Session`` that go in the file's header."""

    names: list[Hashable]  # the resources' names
    horizon: int | None  # the number of requests that are expected
    on_the_clock: bool  # whether every request needs ``progress``
    seed: int
    moment: float  # the share of the episode that had passed at the last request


# The header's key for each field of ``Settings``, in the order of the fields.
_SETTINGS_KEYS = ("names", "horizon", "on_the_clock", "seed", "moment")


def unnamed(instance: Instance) -> Instance:
    """Return the instance without its arrivals' and options' names or its recorded decisions, which are not stored."""
    return altered(instance, arrival_names=None, option_names=None, taken=None)


class Parts:
    """The header and the arrays of an allocator's file, while it is being written or read.

    Allocators with and without periods both use this class.
    """

    def __init__(self, path: PathLike, header: Json, arrays: Arrays) -> None:
        self.path = path
        self.header = header
        self.arrays = arrays

    @classmethod
    def of(cls, path: PathLike, policy: Policy, header: Json) -> Parts:
        """Start a new file with ``header`` and the policy.

        A built-in policy is stored as its name and options, and an agent as its weights. Code is not stored, so of
        a user's own policy the file has only the name.
        """
        if unsavable := [name for name in header["names"] if not isinstance(name, str | int)]:
            raise PlpError(f"only names that are text or whole numbers can be saved, not {unsavable[0]!r}")
        parts = cls(path, {**header, "instances": {}}, {})
        form = stored_form(policy)
        parts.header.update(form.entries)
        if form.weights is not None:
            parts.arrays["weights"] = form.weights
        if form.sample is not None:
            parts.add("sample", form.sample)
        return parts

    def add(self, key: str, instance: Instance) -> None:
        """Store an instance under ``key``, without its arrivals' and options' names or its recorded decisions."""
        self.header["instances"][key], arrays = to_arrays(unnamed(instance))
        self.arrays.update({f"{key}.{name}": array for name, array in arrays.items()})

    def instance(self, key: str) -> Instance:
        """Return the instance that ``add`` stored under ``key``."""
        arrays = {
            name.partition(".")[2]: array for name, array in self.arrays.items() if name.startswith(f"{key}.")
        }
        return from_arrays(self.header["instances"][key], arrays)

    def policy(self, user_policy: Policy | None) -> Policy:
        """Create the stored policy or agent, or return ``user_policy`` if the file was saved with a user's own."""
        return self._policy_in(self.header, user_policy)

    def _policy_in(self, entries: Json, user_policy: object) -> Policy:
        """Create the policy whose ``entries`` are those of its ``stored_form``."""
        policy: Policy
        if "guard" in entries:
            with self.reading():
                trust = entries["guard"]["trust"]
                advice = dict(entries["guard"]["advice"])
                name = entries["name"]
            # Users may give their own advice again either bare or inside its guard.
            policy = make("guarded", advice=self._policy_in(advice, _advice_in(user_policy)), trust=trust)
            policy.name = name
            return policy
        if not entries.keys() & {"agent", "policy"}:
            if user_policy is None:
                raise PlpError(
                    f"{self.path} was saved with your own {entries.get('name')}: give it again as policy="
                )
            policy = cast(Policy, user_policy)
            if entries.get("label", policy.name) != policy.name:
                warn(f"{self.path} was saved with {entries.get('name')}, and is loaded with {policy.name}")
            return policy
        with self.reading():
            if "agent" in entries:
                policy = assemble(self.path, entries["agent"], self.arrays["weights"], transfer=True)
                policy.needs_horizon = False  # It was checked when the allocator was made.
            else:
                sample = {"sample": self.instance("sample")} if "sample" in self.header["instances"] else {}
                options = {**_OPTIONS_OF_0_3.get(entries["policy"], {}), **entries["options"]}
                # A text as advice could name code to import, and a file must never run code.
                if "advice" in options:
                    raise ValueError("a guard is not stored by its options")
                policy = make(entries["policy"], **options, **sample)
            policy.name = entries["name"]
        return policy

    @contextmanager
    def reading(self, cause: str | None = None) -> Iterator[None]:
        """Turn an error from missing or malformed contents into a ``PlpError`` with the file and any ``cause``."""
        try:
            yield
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise PlpError(f"{self.path}: {cause or 'the allocator is damaged'} ({error!r})") from None


def _advice_in(user_policy: Any) -> object:
    """Return the policy inside any number of guards. A wrapper of the user's own is not looked into."""
    while registered_name(user_policy) is not None and user_policy.wrapped_policy is not None:
        user_policy = user_policy.wrapped_policy
    return user_policy


def _keys_of_rule(session: Session) -> StoredKeys | None:
    """Return the keys under which the policy's state is stored, or None if it is restored from its requests."""
    return None if session.active is None else session.active.stored_keys


def parts_of(path: PathLike, session: Session) -> Parts:
    """Return the contents of a session's file. Later requests do not change them.

    They are its settings, its policy, the game's state, and the forecast if it may be needed.
    """
    policy = session.policy
    game = session.game
    active = session.active
    settings = Settings(session.names, game.horizon, session.on_the_clock, session.seed, session.moment)
    parts = Parts.of(path, policy, dict(zip(_SETTINGS_KEYS, settings)))
    parts.arrays.update(stored_arrays("state", game.state))
    parts.add("market", game.market)
    if active is not None and (keys := _keys_of_rule(session)) is not None:
        parts.arrays.update(
            [*stored_arrays("rule", active.rule, keys), *stored_arrays("board", active.posted)]
        )
    elif game.state.clock["forgets"] and session.time:
        raise PlpError(
            f"{policy.name} cannot be saved: a policy of your own is restored from its past requests, and this one "
            "keeps no history because its needs_history is false"
        )
    else:
        parts.add("past", altered(game.served(), times=None))
    parts.arrays = {key: array.copy() for key, array in parts.arrays.items()}
    if game.forecast is not None and (policy.information == "forecast" or not is_built_in(policy)):
        samples = samples_of(game.forecast)
        demand = demand_of(game.forecast)
        parts.add("samples", altered(concatenate(samples), capacities=game.market.capacities))
        parts.header["lengths"] = [sample.arrivals for sample in samples]
        if samples[0].times is not None:
            parts.arrays["times"] = np.concatenate([np.asarray(sample.times) for sample in samples])
        if demand is not None:
            parts.add("types", demand.types)
            parts.header["periods"] = demand.arrivals
            parts.arrays["probabilities"] = demand.probabilities
    return parts


class SavedSession:
    """A session as it was read from a file.

    ``serving.restored`` creates a new session from these attributes, and ``restore`` then brings it to the saved state.

    Attributes:
        policy: The stored policy, or the user's own that was given again.
        settings: The session's settings.
        capacities: Each resource's full capacity.
        free_disposal: Whether the market has free disposal.
        forecast: The stored forecast, or None if the file has none.
    """

    def __init__(self, parts: Parts, user_policy: Policy | None) -> None:
        self._parts = parts
        self.policy = parts.policy(user_policy)
        with parts.reading():
            self.settings = Settings(*(parts.header[key] for key in _SETTINGS_KEYS))
            market = parts.instance("market")
            self.capacities = market.capacities.tolist()
            self.free_disposal = market.free_disposal
            self.forecast = self._forecast() if "lengths" in parts.header else None

    def _forecast(self) -> Forecast:
        """Rebuild the forecast from its samples, which are stored end to end, and its demand model, if any."""
        header = self._parts.header
        arrays = self._parts.arrays
        pool = self._parts.instance("samples")
        times = arrays.get("times")
        demand = None
        spans = np.split(np.arange(pool.arrivals), np.cumsum(header["lengths"])[:-1])
        samples = [altered(pool.take(rows), times=None if times is None else times[rows]) for rows in spans]
        if "periods" in header:
            demand = Demand(self._parts.instance("types"), arrays["probabilities"], header["periods"])
        return from_samples(samples, demand)

    def restore(self, session: Session) -> None:
        """Bring a new session, created with this file's policy and settings, to the state that was saved."""
        game = session.game
        active = session.active
        arrays = self._parts.arrays
        if active is None or (keys := _keys_of_rule(session)) is None:
            return self._replay_requests(session)
        with self._parts.reading():
            game.state = restored("state", game.state, arrays)
            active.posted = restored("board", active.posted, arrays)
            game.reserve(Sizes(0, 0, 0, 0))
            Instance(**vars(game.served()))  # This checks that the history points nowhere outside itself.
        with self._parts.reading(
            None if is_built_in(self.policy) else f"its memory does not fit {self.policy.name}"
        ):
            active.rule = restored("rule", active.rule, arrays, keys)
        session.time = game.time
        session.moment = self.settings.moment
        session.timed = bool(game.state.clock["timed"])

    def _replay_requests(self, session: Session) -> None:
        """Restore a guard or a user's own policy from the stored requests, and check that it decides as it did."""
        with self._parts.reading():
            past = self._parts.instance("past")
            moments = self._parts.arrays["state.moments"].tolist()
            actions = self._parts.arrays["state.actions"].tolist()
        for t in range(past.arrivals):
            progress = moments[t] if self.settings.on_the_clock or moments[t] > 0 else None
            if session.decide(request_at(past, t, session.names), progress) != actions[t]:
                raise PlpError(
                    f"{self._parts.path}: {self.policy.name} decides request {t} otherwise than it did"
                )
