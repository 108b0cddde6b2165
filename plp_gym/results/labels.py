"""Finding a row by its label, also by the one that it had before labels showed the parameters of users' policies.

Up to release 0.4, ``Momentum(step=0.3)`` and ``Momentum(step=3)`` were labelled "Momentum" and "Momentum (2)". Programs
that look rows up by those *former labels* still find them, and runs that were stored with them still resume.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from plp_gym.baselines.catalog import POLICIES
from plp_gym.support.checks import choice


def _without_parameters(label: str) -> str:
    """Return a label without the parameters of any policy in it that is not built in."""
    for call in re.finditer(r"(\w+)\(\w+=", label):
        if call[1] not in POLICIES:
            depth = 0
            for end in range(call.end(1), len(label)):
                depth += {"(": 1, ")": -1}.get(label[end], 0)
                if not depth:
                    return label[: call.end(1)] + _without_parameters(label[end + 1 :])
    return label


def former_labels(labels: Iterable[str]) -> list[str]:
    """Return the former label of each of a run's policies, given their labels in the order of entry."""
    counts = Counter[str]()
    formers = []
    for label in labels:
        plain = _without_parameters(re.sub(r" \(\d+\)$", "", label))
        counts[plain] += 1
        formers.append(plain if counts[plain] == 1 else f"{plain} ({counts[plain]})")
    return formers


def present_label(name: str, labels: Sequence[str]) -> str:
    """Translate a former label into the present one. Any other ``name`` is returned unchanged."""
    if name in labels:
        return name
    return dict(zip(former_labels(labels), labels)).get(name, name)


def chosen_label(what: str, name: str, labels: Sequence[str]) -> str:
    """Return the one of a run's ``labels`` that ``name`` stands for, or raise an error that lists them."""
    return choice(what, present_label(name, labels), labels)


def labels_for_resuming(labels: Sequence[str], stored: Sequence[str]) -> Sequence[str]:
    """Return the ``stored`` labels of a run if each is the present or the former one, and otherwise ``labels``."""
    pairs = zip(labels, former_labels(labels))
    matches = len(stored) == len(labels) and all(old in pair for old, pair in zip(stored, pairs))
    return stored if matches else labels
