"""The forecast that every policy can read: samples of other traffic, and the quantities computed from them.

The module's functions give the rest of the package access to the parts of a ``Forecast`` that are not public.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from plp_gym.forecasts.plan import Plan, make_plan, mean_best, planned
from plp_gym.model.instance import Instance, altered, concatenate
from plp_gym.model.ragged import frozen
from plp_gym.sources.past import in_market
from plp_gym.sources.source import Demand, Source, cached_on_source
from plp_gym.support.checks import integer, number
from plp_gym.support.seeds import Stream

T = TypeVar("T")
NO_FORECAST = (
    "needs other samples of the source, and a fixed log has none: load it with split=0.5 to forecast "
    "from its first half and score on the rest"
)
# A forecast draws episodes until it has _MOST_SAMPLES of them, or the number of arrivals that applies below.
_MOST_SAMPLES = 200
_ARRIVALS = 50_000
_ARRIVALS_OVER_ALL_PATHS = 10_000
_ARRIVALS_FOR_A_SCALE = 5000  # This is for value_scale, which needs only a mean.
# These two limit a smaller_forecast.
_FEW_SAMPLES = 30
_FEW_ARRIVALS = 6000


class Forecast:
    """An estimate of an episode's demand, made from other traffic of the same source.

    A policy gets it as ``view.forecast``. It pools sampled episodes until it has about 50,000 arrivals (10,000 in
    routing over all paths) or 200 episodes, whichever comes first. From those it computes a price for each resource
    and a plan of its use over time. This happens on first use, and once for each source.
    """

    def __init__(self, traffic: Source | None, market: Instance | None = None) -> None:
        """Create a forecast that samples from ``traffic``, which is None only in ``from_samples``.

        ``market`` has the resources to plan for, if they are not those of the traffic.
        """
        self._traffic = traffic
        self._market = market
        self._derived: dict[str, Any] = {}

    @property
    def prices(self) -> np.ndarray:
        """The value of one unit of each resource, estimated as its dual price on the pooled samples."""
        return frozen(plan_of(self).resources["price"].copy())

    def planned(self, progress: float) -> np.ndarray:
        """Return the planned use of each resource over the rest of the episode.

        Args:
            progress: The share of the episode that has passed, from 0 to 1.

        Returns:
            For each resource, the amount that the remaining arrivals are expected to use at the forecast's prices.
        """
        use: Any = planned(plan_of(self).to_come.T, number("progress", progress, 0, 1))
        return use

    def sample(self, seed: int = 0) -> Instance:
        """Return an episode of other traffic, similar to the one being played.

        Args:
            seed: A non-negative integer that selects the sample. Whatever the seed, the sample is never the episode
                being played.

        Returns:
            The sampled ``Instance``.
        """
        seed = integer("seed", seed, 0, 2**63)
        if self._traffic is None:
            return self._samples[seed % len(self._samples)]
        sample = altered(
            self._traffic.sample(Stream.FORECAST.seed(index=seed)), source=None, untold_windows=None
        )
        return sample if self._market is None else in_market(sample, self._market, "the history")

    def _draw(self, arrivals: int, most: int = _MOST_SAMPLES) -> list[Instance]:
        """Return the samples of seeds 0, 1, ... until they total ``arrivals`` arrivals or number ``most``."""
        samples: list[Instance] = []
        while len(samples) < most and arrivals > 0:
            samples.append(self.sample(len(samples)))
            arrivals -= samples[-1].arrivals
        return samples

    @cached_property
    def _samples(self) -> list[Instance]:
        """The episodes that the forecast pools."""
        assert self._traffic is not None
        options_are_listed = self._traffic.market.bundles.network is None
        return self._draw(_ARRIVALS if options_are_listed else _ARRIVALS_OVER_ALL_PATHS)

    @cached_property
    def _demand(self) -> Demand | None:
        """The traffic's exact model of demand, or None if it has none."""
        demand = None if self._traffic is None else self._traffic.exact_demand_model()
        if demand is None or self._market is None:
            return demand
        return demand._replace(types=in_market(demand.types, self._market, "the history"))


def forecast_for(source: Source | None) -> Forecast | None:
    """Return the forecast for a source's episodes, or None if there is no source or it has no training part.

    The forecast is cached on the training part, so sources with the same training part and calendar share it.
    """

    def from_training() -> Forecast | None:
        if source is None or (training := source.training) is None:
            return None
        if training is source or (windows := source.market.windows) is None:
            return cached_on_source(training, "as a forecast", partial(Forecast, training))
        # The earlier traffic had other contracts. Only its options inside this episode's windows count, so each
        # calendar needs a forecast of its own.
        key = f"as a forecast for {hashlib.sha256(windows.tobytes()).hexdigest()}"
        return cached_on_source(training, key, partial(Forecast, training, source.market))

    return None if source is None else cached_on_source(source, "forecast", from_training)


def from_samples(samples: Sequence[Instance], demand: Demand | None) -> Forecast:
    """Create a forecast from stored samples. It has no source to draw from, so ``sample`` cycles through them."""
    forecast = Forecast(None)
    forecast._samples = list(samples)
    forecast._demand = demand
    return forecast


def smaller_forecast(forecast: Forecast) -> Forecast:
    """Return a forecast from only the first few samples of another, whose own samples are then never drawn."""
    return derived(
        forecast, "smaller", lambda: from_samples(forecast._draw(_FEW_ARRIVALS, _FEW_SAMPLES), demand=None)
    )


def samples_of(forecast: Forecast) -> list[Instance]:
    """Return all the episodes that the forecast pools."""
    return forecast._samples


def first_samples(forecast: Forecast, arrivals: int) -> list[Instance]:
    """Return the fewest leading samples that total at least ``arrivals`` arrivals, or all if they total fewer."""
    count = np.searchsorted(np.cumsum([sample.arrivals for sample in forecast._samples]), arrivals)
    return forecast._samples[: count + 1]


def demand_of(forecast: Forecast) -> Demand | None:
    """Return the exact model of the forecast's demand, or None if its source has none."""
    return forecast._demand


def derived(forecast: Forecast, key: str, make: Callable[[], T]) -> T:
    """Return the result of ``make()``, cached on the forecast under ``key`` so that all episodes share it."""
    if key not in forecast._derived:
        forecast._derived[key] = make()
    return forecast._derived[key]


def plan_of(forecast: Forecast) -> Plan:
    """Return the forecast's ``Plan``, which is computed on first use."""
    return derived(forecast, "plan", lambda: make_plan(forecast._samples))


def value_scale(forecast: Forecast) -> float:
    """Return the mean value of an arrival's best option, from a small sample and without computing a plan."""
    return derived(forecast, "scale", lambda: mean_best(concatenate(forecast._draw(_ARRIVALS_FOR_A_SCALE))))
