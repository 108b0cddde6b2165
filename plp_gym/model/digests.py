"""Recognising an episode's data again."""

from __future__ import annotations

import hashlib

import numpy as np

from plp_gym.model.instance import Instance


def digest(instance: Instance) -> str:
    """Return a hash of an episode's numbers, by which a resumed run notices that the data has changed.

    The hash is stored in files, so the way in which it is computed must not change.
    """
    # One number stands for each option's uses: its cost if resource j has the price j + 1.
    costs = instance.bundles.costs(1 + np.arange(instance.resources, dtype=float))[instance.bundle]
    parts = (
        instance.capacities,
        instance.option_start,
        instance.values.astype(np.float32),
        costs.astype(np.float32),
    )
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]
