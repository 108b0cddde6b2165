"""The record of one episode, which JSON can hold, and the names of its rows that are not policies."""

from __future__ import annotations

from plp_gym.support.types import Json

Record = Json
LP, FAIR, BOUND = "LP", "FAIR", "online bound"
