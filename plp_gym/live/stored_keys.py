"""The keys under which an allocator's file stores the engine's state and the policy's. They are part of the format.

The state is nested named tuples whose leaves are arrays and records. An array's full key joins the keys on the way
to it with dots: HYBRID's trained prices are in ``rule.trained``, and the time is in ``state.clock.time``.

``KEYS`` gives a key for each field of each type, **in the order of the fields**. So a field may be renamed freely, but
a key must never change, and a field that moves must take its key along. ``tests/live/test_released_files.py`` opens a
released file of every policy, and fails if either rule is broken.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from plp_gym.agents.exported import ExportedRule
from plp_gym.agents.pricing import POOLED, GraphRule
from plp_gym.baselines.compiled import SETTINGS, PostedPrices
from plp_gym.baselines.fair_prices import ADVERTISER, FairPricesState
from plp_gym.baselines.holdings_tree import PATH_STEP, POOL, TREE, Trees
from plp_gym.baselines.lagrangian import MarginalValues
from plp_gym.baselines.policy import Policy
from plp_gym.baselines.primal_dual import ALPHA_SCHEDULE, BlendedPrices
from plp_gym.baselines.simple import Fixed
from plp_gym.engine.state import CLOCK, HOLDING, State
from plp_gym.offline.dynamic_program import ValueTable
from plp_gym.signals.booking import KIND, LEAD_BAND, LEAD_SUMMARY, Curves
from plp_gym.signals.counts import EPISODE_COUNTS, RESOURCE_COUNTS, Counts
from plp_gym.signals.descent import DESCENT_STATE, Descent

# A field with this in place of a key is not stored. It is scratch space, or it never changes during an episode, and
# loading makes it again from the policy's options, its weights or the forecast.
NOT_STORED = "-"

Keys: TypeAlias = Mapping[type | np.dtype, str]
KEYS: Keys = {
    # The engine.
    State: "option_start values bundle use_start resource amount moments actions rewards payments "
    "capacities windows used least held_start held - clock",
    CLOCK: "time arrived first bundles horizon displaced value rerouted timed free_disposal forgets",
    HOLDING: "value arrival",
    # What every built-in policy has.
    PostedPrices: "prices posted dials",
    SETTINGS: "jitter key closed learned due_time due_share",
    # The baselines.
    BlendedPrices: "trained worth alpha",
    ALPHA_SCHEDULE: "first since over",
    Trees: "entries child size pool trail trees",
    POOL: "taken spare",
    PATH_STEP: "node entry",
    TREE: "root height holdings filled price",
    Fixed: "prices -",
    MarginalValues: "- sale -",
    ValueTable: "- - -",
    FairPricesState: "descent advertisers - -",
    ADVERTISER: "theta threshold value surplus",
    # The running statistics that baselines and agents share.
    Descent: "memory - - - -",
    DESCENT_STATE: "theta time_left left offers value units new",
    Curves: "leads kinds kind asked values tally",
    LEAD_BAND: "asked exposure crossed rate below",
    KIND: "anchor offers units asked expected",
    LEAD_SUMMARY: "due shortest longest spread rise",
    Counts: "resources episode",
    RESOURCE_COUNTS: "offers offered_units offered_value requested_units mean_log_unit_value squared_deviations "
    "top_unit_value share_of_best recent_offered_units recent_offered_value recent_requested_units sales sold_units "
    "sold_value recent_sold_units recent_sold_value -",
    EPISODE_COUNTS: "arrivals recent_arrivals last_time recent_gaps valuable_arrivals recent_valuable_arrivals "
    "best_value recent_best_value options offers mean_log_value squared_value_deviations mean_log_lead "
    "squared_lead_deviations recent_sales recent_markup",
    # The agents. Those of earlier releases have their keys in their own attribute ``stored_keys``.
    GraphRule: "counts pooled totals curves held - - - -",
    POOLED: "offered_value offered_units expected_offers_value offered_worth requested_worth share_blocked "
    "next_resource",
    ExportedRule: "counts - -",
}

# Files of release 0.2 lack the keys with these endings. Those fields keep the zeros that they start with.
_ADDED_SINCE_0_2 = ("state.windows", "memory.new")

# These arrays grow with the requests, so only they may be longer or shorter in a file than in a new allocator.
_GROWING = {
    *("state.option_start", "state.moments", "state.actions", "state.rewards", "state.payments"),
    *("state.values", "state.bundle", "state.use_start", "state.resource", "state.amount", "state.held"),
    *("rule.entries", "rule.child", "rule.size"),
}


def keys_for(policy: Policy) -> Keys:
    """Return the keys of every type that a policy's rule can have."""
    return {**KEYS, **getattr(policy, "stored_keys", {})}


def stored_arrays(key: str, part: Any, keys: Keys = KEYS) -> Iterator[tuple[str, np.ndarray]]:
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


def restored(key: str, fresh: Any, arrays: Mapping[str, np.ndarray], keys: Keys = KEYS) -> Any:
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


def _keys_of(part: Any, keys: Keys) -> dict[str, str]:
    """Return the key of each stored field of a named tuple or a record array, by the field's name."""
    if isinstance(part, tuple):
        kind = type(part)
        fields = getattr(part, "_fields", None)
    else:
        kind = part.dtype
        fields = part.dtype.names
    if not fields:
        return {}
    return {field: key for field, key in zip(fields, keys[kind].split(), strict=True) if key != NOT_STORED}
