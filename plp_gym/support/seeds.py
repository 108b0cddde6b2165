"""Seeds for each purpose, disjoint from one another and from any seed that evaluation accepts."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

from plp_gym.support.checks import integer


class Stream(IntEnum):
    MARKET = 1
    FORECAST = 2
    POLICY = 3
    TUNING = 4
    TRAINING = 5
    VALIDATION = 6
    SEARCH = 7
    BOOTSTRAP = 8

    def seed(self, base: int = 0, index: int = 0) -> int:
        return (self.value << 192) + (base << 64) + index


def user_seed(value: Any, name: str = "seed") -> int:
    return integer(name, value, 0, 2**63)
