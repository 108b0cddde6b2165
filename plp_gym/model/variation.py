"""What can be changed about any source: its part, the order of arrivals, the horizon and free disposal."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from plp_gym.model.family import Family, apply
from plp_gym.model.instance import Instance, altered, horizon_of
from plp_gym.model.log import Log
from plp_gym.model.orders import ORDERS, surprising
from plp_gym.model.past import Past
from plp_gym.model.periods import Cut, Period, backtest
from plp_gym.model.source import Source, remembered
from plp_gym.support.checks import PlpError, choice, flag, number


class Changes(NamedTuple):
    order: str
    horizon: str
    free_disposal: bool
    surprise: float


class Variation(Source):
    """The episodes of ``base``, with ``changes``."""

    def __init__(self, base: Source, changes: Changes) -> None:
        self.base, self.changes = base, changes
        self.max_options, self.problem = base.max_options, base.problem
        self.network, self.optimum = base.network, base.optimum
        repeats = changes.order in ("given", "adversarial") and changes.horizon != "unknown"
        self.fixed = base.fixed and repeats and not changes.surprise
        market = replace(base.market, free_disposal=changes.free_disposal)
        if changes.horizon == "clock" and market.times is None and isinstance(base, Log | Past):
            raise PlpError(
                "horizon='clock' needs the log's times: name their column with columns={'time': ...}"
            )
        if changes.horizon != "known":
            market = altered(
                market, horizon_known=False, times=np.zeros(0) if changes.horizon == "clock" else None
            )
        self.market = market

    @cached_property
    def training(self) -> Source | None:
        """Forecasts see the same order and rules, but no surprise."""
        base, changes = self.base.training, self.changes._replace(surprise=0.0)
        if base is None:
            return None
        if base is self.base and changes == self.changes:
            return self
        # Periods that share their past then also share its forecast.
        return remembered(base, repr(changes), partial(Variation, base, changes))

    def resized(self, arrivals: int) -> Source:
        return Variation(self.base.resized(arrivals), self.changes)

    def draw(self, rng: np.random.Generator) -> Instance:
        order, horizon, free_disposal, surprise = self.changes
        instance = surprising(self.base, surprise, rng) if surprise else self.base.draw(rng)
        if order != "given":
            instance = instance.take(ORDERS[order](instance, rng))
        if horizon == "unknown":
            length = rng.integers(-(-instance.arrivals // 4), instance.arrivals, endpoint=True)
            instance = altered(instance.take(np.arange(length)), horizon_known=False, times=None)
        if horizon == "clock":
            times = np.sort(rng.random(instance.arrivals)) if instance.times is None else instance.times
            instance = altered(instance, horizon_known=False, times=times)
        if free_disposal and not instance.free_disposal:
            return replace(instance, free_disposal=True)
        return altered(instance, free_disposal=free_disposal)


def vary(
    source: Source,
    arrivals: int | None = None,
    order: str = "given",
    horizon: str = "known",
    free_disposal: bool | None = None,
    surprise: float = 0.0,
    split: Cut | None = None,
    train: Source | None = None,
    period: Period | None = None,
    part: str = "test",
) -> Source:
    """``source`` with the options that every source takes; ``docs/environments.md`` describes them."""
    choice("order", order, ["given", *ORDERS])
    choice("horizon", horizon, ["known", "unknown", "clock"])
    if split is not None or train is not None or period is not None:
        source = _divided(source, split, train, period)
    if arrivals is not None:
        source = source.resized(arrivals)
    if choice("part", part, ["test", "train"]) == "train":
        earlier = training_part(source)
        if earlier is None:
            raise PlpError("part='train' needs a training part: load the log with split= or train=")
        source = earlier
    current = source.market.free_disposal
    disposal = current if free_disposal is None else flag("free_disposal", free_disposal)
    if horizon == "clock" and horizon_of(source.market) == "clock":
        horizon = "known"  # There is nothing left to hide.
    changes = Changes(order, horizon, disposal, number("surprise", surprise, 0, 10))
    if changes == Changes("given", "known", current, 0.0):
        return source
    return apply(partial(Variation, changes=changes), source)


def training_part(source: Source) -> Source | None:
    """The episodes on which an agent may train: a generator's own, or those before a log's scored part."""
    if isinstance(source, Variation):
        base = training_part(source.base)
        if base is None:
            return None
        return source if base is source.base else apply(partial(Variation, changes=source.changes), base)
    return source.training


def _divided(source: Source, split: Cut | None, train: Source | None, period: Period | None) -> Source:
    if isinstance(source, Variation):
        inside = _divided(source.base, split, train, period)
        return apply(partial(Variation, changes=source.changes), inside)
    if not isinstance(source, Log):
        cause = (
            "is divided already" if isinstance(source, Family) and source.periods else "draws fresh episodes"
        )
        raise PlpError(f"split, train and period apply to logs only, and this source {cause}")
    if isinstance(split, int | float | np.floating) and train is None and period is None:
        return source.split(float(split))
    while isinstance(train, Variation):
        train = train.base
    if train is not None and not isinstance(train, Log):
        raise PlpError(f"train= must be an earlier log, not a {type(train).__name__}")
    if source.training is not None or source.arrivals != source.instance.arrivals:
        raise PlpError("this log is split or sampled already; give split, train and period in one call")
    return backtest(source, split, train, period)
