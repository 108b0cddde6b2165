"""Creating an allocator's *server*, which is a ``Session`` for one episode or a ``Schedule`` for periods."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from plp_gym.baselines.compiled import NEVER
from plp_gym.baselines.policy import Policy
from plp_gym.forecasts.forecast import Forecast
from plp_gym.live import stored, stored_schedule
from plp_gym.live.history import forecast_from
from plp_gym.live.schedule import Schedule
from plp_gym.live.session import Session
from plp_gym.model.instance import Instance, altered
from plp_gym.support.checks import integer
from plp_gym.support.files import PathLike, read_archive

Server = Session | Schedule


def new_session(
    policy: Policy, market: Instance, names: list[Hashable], horizon: Any, history: object, seed: int
) -> Session:
    """Create the session of an allocator without periods.

    ``horizon`` is a number of requests, None, or "clock". The session runs on the clock, so that each request needs
    ``progress``, if it is "clock" or if the policy needs a horizon and has none.
    """
    count = None if horizon is None or horizon == "clock" else integer("horizon", horizon, 1, NEVER)
    on_the_clock = count is None and (policy.needs_horizon or horizon == "clock")
    market = altered(market, horizon_known=count is not None, times=np.zeros(0) if on_the_clock else None)
    forecast = history if isinstance(history, Forecast | None) else forecast_from(history, market, count)
    return Session(policy, market, names, count, forecast, seed)


def read_parts(path: PathLike, data: bytes | None = None) -> stored.Parts:
    """Read the file of either kind of server. If the file is given as ``data``, ``path`` serves only for messages."""
    others = {stored_schedule.KIND: stored_schedule.VERSION}
    return stored.Parts(path, *read_archive(path, stored.KIND, stored.VERSION, others, data))


def has_periods(parts: stored.Parts) -> bool:
    """Tell whether a file holds a ``Schedule``."""
    return bool(parts.header["format"].endswith(stored_schedule.KIND))


def restored(parts: stored.Parts, user_policy: Policy | None, history: object) -> Server:
    """Return the server that a file holds. ``Allocator.load`` describes the last two arguments."""
    if has_periods(parts):
        schedule, period = stored_schedule.read(parts, user_policy)
        if period is not None:
            with parts.reading():
                schedule.resume(period)
        return schedule
    saved = stored.SavedSession(parts, user_policy)
    names, horizon, on_the_clock, seed, _ = saved.settings
    with parts.reading():
        market = Instance.from_options(
            dict(zip(names, saved.capacities, strict=True)), [], saved.free_disposal
        )
        seed = integer("seed", seed, 0)
    forecast = saved.forecast if history is None else history
    session = new_session(saved.policy, market, names, "clock" if on_the_clock else horizon, forecast, seed)
    saved.restore(session)
    return session
