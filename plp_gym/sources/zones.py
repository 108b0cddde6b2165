"""Time zones, as tables of their offsets from UTC. Every stamp in the package is in UTC, or has no zone at all."""

from __future__ import annotations

import bisect
import datetime as dt
import re
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from plp_gym.support.checks import PlpError

_WEEK = 604_800  # seconds; no zone changes twice within one
_YEARS = 0, 4_102_444_800  # the years 1970 to 2100, in seconds since 1970


class Zone(NamedTuple):
    """A time zone, as the moments at which its offset from UTC changes and the offsets between them."""

    name: str
    changes: np.ndarray  # the moments, in UTC, at which the offset changes
    offsets: np.ndarray  # local time minus UTC, before the first change and after each change
    # whether a log showed only offsets, so that later changes of the clocks are unknown
    from_offsets: bool = False

    def local(self, stamps: Any) -> Any:
        """Convert stamps in UTC to the zone's local time."""
        return stamps + self.offsets[np.searchsorted(self.changes, stamps, "right")]

    def utc(self, local_times: Any) -> Any:
        """Convert local times to UTC. A time that occurs twice, when the clocks go back, gives its first occurrence."""
        changes = self.changes + np.maximum(self.offsets[:-1], self.offsets[1:])
        return local_times - self.offsets[np.searchsorted(changes, local_times, "right")]


def zone_from(name: str, changes: Any, seconds: Any) -> Zone:
    """Create a zone from the times of its ``changes``, in seconds since 1970, and its offsets in ``seconds``."""
    moments = np.array(changes, np.int64).astype("datetime64[s]").astype("datetime64[us]")
    return Zone(name, moments, np.array(seconds, np.int64).astype("timedelta64[s]"))


NO_ZONE = zone_from("", [], [0])
UTC = NO_ZONE._replace(name="UTC")


def zone_of(zone: object) -> Zone:
    """Return the ``Zone`` for a name such as "America/New_York" or "+02:00", a ``tzinfo``, or a ``Zone``."""
    return zone if isinstance(zone, Zone) else _named(str(getattr(zone, "key", zone)))


@cache
def _named(name: str) -> Zone:
    """Build the zone for a fixed offset, or for a name in the IANA time zone database."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?", name):
        sign = -1 if fixed[1] == "-" else 1
        return zone_from(name, [], [sign * (3600 * int(fixed[2]) + 60 * int(fixed[3] or 0))])
    try:
        rules = dt.timezone.utc if name.upper() in ("UTC", "Z") else ZoneInfo(name.removeprefix("dateutil/"))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise PlpError(
            f"unknown zone {name!r}: give a name such as 'America/New_York', 'UTC' or '+02:00'"
        ) from None

    def offset(moment: int) -> float:
        return (dt.datetime.fromtimestamp(moment, rules).utcoffset() or dt.timedelta()).total_seconds()

    # zoneinfo does not list its changes, so look at the offset once a week, and bisect any week in which it changed.
    changes = []
    offsets = [offset(_YEARS[0])]
    for after in range(*_YEARS, _WEEK):
        if offset(after) != offsets[-1]:
            week = range(after - _WEEK, after + 1)
            changes.append(
                week[bisect.bisect_left(week, True, key=lambda moment: offset(moment) != offsets[-1])]
            )
            offsets.append(offset(after))
    return zone_from(name, changes, offsets)
