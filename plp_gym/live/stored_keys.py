"""The keys under which an allocator's file stores the engine's state and the policy's. They are part of the format.

The state is nested named tuples whose leaves are arrays and records. An array's full key joins the keys on the way
to it with dots: HYBRID's trained prices are in ``rule.trained``, and the time is in ``state.clock.time``.

A table of keys gives a key for each field of a type, **in the order of the fields**. So a field may be renamed freely,
but a key must never change, and a field that moves must take its key along. ``tests/live/test_released_files.py`` opens
a released file of every policy, and fails if either rule is broken.

``KEYS`` is the table for the engine, and each policy has one for its own rule. A type that is in no table, such as the
memory of a user's ``RulePolicy``, is stored under the names of its fields.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from plp_gym.baselines.compiled import SETTINGS, PostedPrices, StoredKeys
from plp_gym.engine.state import CLOCK, HOLDING, State

# A field with this in place of a key is not stored. It is scratch space, or it never changes during an episode, and
# loading makes it again from the policy's options, its weights or the forecast.
NOT_STORED = "-"

KEYS: StoredKeys = {
    State: "option_start values bundle use_start resource amount moments actions rewards payments "
    "capacities windows used least held_start held - clock",
    CLOCK: "time arrived first bundles horizon displaced value rerouted timed free_disposal forgets",
    HOLDING: "value arrival",
    PostedPrices: "prices posted dials",
    SETTINGS: "jitter key closed learned due_time due_share",
}

# Files of release 0.2 lack the keys with these endings. Those fields keep the zeros that they start with.
_ADDED_SINCE_0_2 = ("state.windows", "memory.new")

# These arrays grow with the requests, so only they may be longer or shorter in a file than in a new allocator.
_GROWING = {
    *("state.option_start", "state.moments", "state.actions", "state.rewards", "state.payments"),
    *("state.values", "state.bundle", "state.use_start", "state.resource", "state.amount", "state.held"),
    *("rule.entries", "rule.child", "rule.size"),
}


def stored_arrays(key: str, part: Any, keys: StoredKeys = KEYS) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the full key and the array of everything in ``part`` that is stored.

    Args:
        key: the full key of ``part`` itself.
        part: a named tuple, an array or a record. Each field of a record becomes an array of its own.
        keys: the keys of the fields of each type in ``part``.
    """
    if isinstance(part, tuple):
        for field, field_key in _keys_of(part, keys).items():
            yield from stored_arrays(f"{key}.{field_key}", getattr(part, field), keys)
    elif part is not None and part.dtype.names:
        for field, field_key in _keys_of(part, keys).items():
            yield f"{key}.{field_key}", np.asarray(part)[field].copy()
    elif part is not None:
        yield key, part


def restored(key: str, fresh: Any, arrays: Mapping[str, np.ndarray], keys: StoredKeys = KEYS) -> Any:
    """Return ``fresh``, a part of a new allocator's state, with the stored ``arrays`` in place of its own.

    Raises:
        KeyError: if an array is missing.
        ValueError: if an array has the wrong shape.
    """
    if isinstance(fresh, tuple):
        changes = {
            field: restored(f"{key}.{field_key}", getattr(fresh, field), arrays, keys)
            for field, field_key in _keys_of(fresh, keys).items()
        }
        return fresh._replace(**changes) if changes else fresh  # type: ignore[attr-defined]
    if fresh is None:
        return None
    # The index ``...`` stands for the whole of an array that has no fields.
    sources: dict[Any, str] = {
        field: f"{key}.{field_key}" for field, field_key in _keys_of(fresh, keys).items()
    }
    sources = {
        field: source
        for field, source in (sources or {...: key}).items()
        if source in arrays or not source.endswith(_ADDED_SINCE_0_2)
    }
    if not sources:
        return fresh
    shape = arrays[next(iter(sources.values()))].shape
    first_fixed_axis = 1 if key in _GROWING else 0
    if shape[first_fixed_axis:] != np.shape(fresh)[first_fixed_axis:]:
        raise ValueError(f"{key} has the shape {shape}")
    array = np.zeros(shape, fresh.dtype)
    for field, source in sources.items():
        array[field] = arrays[source]
    return array if shape else array[()]


def _keys_of(part: Any, keys: StoredKeys) -> dict[str, str]:
    """Return the key of each stored field of a named tuple or a record array, by the field's name."""
    if isinstance(part, tuple):
        kind = type(part)
        fields = getattr(part, "_fields", None)
    else:
        kind = part.dtype
        fields = part.dtype.names
    if not fields:
        return {}
    field_keys = keys[kind].split() if kind in keys else fields
    return {field: key for field, key in zip(fields, field_keys, strict=True) if key != NOT_STORED}
