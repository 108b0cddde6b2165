"""From the traffic that a live caller has seen before to a forecast for its own resources."""

from __future__ import annotations

from plp_gym.forecasts.forecast import Forecast
from plp_gym.formats.load import load
from plp_gym.model.family import Family
from plp_gym.model.holdout import unvaried
from plp_gym.model.instance import Instance
from plp_gym.model.log import Log
from plp_gym.model.past import Past
from plp_gym.model.source import Source


def forecast_from(history: object, market: Instance, horizon: int | None) -> Forecast:
    """A source that has a training part gives that. All of any other log counts as earlier traffic."""
    source = history if isinstance(history, Source) else load(history)
    if isinstance(source, Family) and source.periods:
        if source.before is not None:
            return forecast_from(source.member(0), market, horizon)
        periods = [source.sample(k) for k in range(source.size)]
        return Forecast(Past(periods, source.problem, source.max_options), market)
    traffic = source.training or Past([source.sample(0)], source.problem, source.max_options, horizon)
    base = unvaried(traffic)
    if horizon and getattr(base, "arrivals", horizon) != horizon:
        if isinstance(base, Log) or type(base).resized is Source.resized:
            traffic = Past([traffic.sample(0)], source.problem, source.max_options, horizon)
        else:
            traffic = traffic.resized(horizon)
    return Forecast(traffic, market)
