"""The record of one episode, which JSON can hold, and the names of its rows that are not policies."""

from __future__ import annotations

from typing import Any

Record = dict[str, Any]
LP, FAIR, BOUND = "LP", "FAIR", "online bound"
