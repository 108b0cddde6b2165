"""The family of generated markets on which the shipped agents train and are validated. No real data is used.

A market has a random value of each of the `PARAMETERS`. One of the built-in generators supplies the structure, which is
the arrivals' options and the resources that they use. `Market` then reshapes the capacities, the values, the traffic
and the forecast, in the same way for every structure.
"""

from __future__ import annotations

from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from plp_gym import Instance, Source
from plp_gym.envs.factory import as_env, setup_of
from plp_gym.model.bundles import Bundles
from plp_gym.model.instance import altered, keep_options, shares_passed
from plp_gym.model.ragged import owners, starts
from plp_gym.sources.family import Family
from plp_gym.sources.past import Past
from plp_gym.suite.tasks import MATCHING_MARKETS, TEST_MARKETS
from plp_gym.support.seeds import Stream

# A tuple lists a number's values at evenly spaced quantiles, and a dict gives the probability of each choice.
PARAMETERS: dict[str, Any] = {
    # The structure.
    "timed": {False: 0.67, True: 0.33},  # Whether policies are told a clock or a calendar.
    "problem": {
        "DisplayAds": 0.28,
        "AdWords": 0.04,
        "GeneralizedAssignment": 0.01,
        "Packing": 0.16,
        "CombinatorialAuction": 0.19,
        "Routing": 0.15,
        "AirlineRevenue": 0.12,
        "Reservations": 0.05,
    },
    "resources": (5, 10, 15, 20, 25, 40, 90, 250),
    "sales": (0.5, 0.9, 2, 6, 14, 25, 50, 200),  # How many sales fill a typical resource.
    "growth": {1: 0.98, 4: 0.01, 10: 0.01},  # This factor multiplies the arrivals and the capacities.
    "load": (0.7, 1.2, 1.6, 2.1, 2.8, 3.6, 6, 20, 60),  # Demand over capacity.
    "bundle_size": (1, 2, 3, 3.5, 7, 30),
    "options": (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 9, 40),
    "types": (15, 60, 200, 200, 600),
    "free_disposal": {False: 0.8, True: 0.2},
    # The share of the advertisers whose campaigns run for only part of the episode.
    "flights": (0, 0, 0, 0, 0.5, 1),
    "booked_ahead": (0, 0, 0.4, 1, 1),
    "lead": (0.03, 0.12, 0.3, 1, 4),  # How far ahead bookings are made, as a share of all the slots.
    "kinds": (1, 1, 1, 1, 4),  # How many kinds of thing can be reserved.
    "value_noise": (
        0,
        0.3,
        0.6,
        0.6,
        0.6,
        1,
    ),  # How much values differ within one type of impression or booking.
    "advertiser_spread": (0, 0.2, 0.5, 0.5, 1.5),  # How much values differ between advertisers.
    "plain": {True: 0.4, False: 0.6},  # A plain market has the median of every parameter in `RESHAPING`.
    # The resources. Here and below, a spread is the standard deviation of the logarithm of a random factor.
    "capacity_spread": (0, 0, 0, 0, 0.6, 1.8),
    "rarity": (0, 0, 0, 0, 0, 0.5, 2),  # How unequal the resources are in how often they are asked for.
    "equal_amounts": {False: 0.5, True: 0.5},
    "bundle_spread": (0, 0, 0.5, 1, 1.2),  # How unequal an auction's bundles are in size.
    "amount_spread": (0, 0, 0.3, 0.8, 1.3),  # How unequal a knapsack's options are in size.
    "unequal_amounts": (0, 0, 0, 0, 0, 0, 0.7, 2),  # How unequal the amounts within one bundle are.
    # The values. They may be exactly equal, for every unit or for every option. If not, the next parameters apply.
    "equal_values": {None: 0.92, "units": 0.05, "options": 0.03},
    # Each value per unit, v, becomes u / (1 + value_ceiling * u), where u = (v / its mean)^value_power.
    # So a power near 0 makes them nearly equal, and a ceiling above 0 bounds them.
    "value_power": (0, 0.5, 1, 1, 1, 1, 1, 1.2, 1.8),
    "value_ceiling": (0, 0, 0, 0, 1, 2, 5),
    "value_tails": (0, 0, 0, 0, 0.5, 1.3),  # The largest spread of further noise, which differs by resource.
    # At 1, a large option is worth no more than a small one. Below 0, it is worth more for each unit.
    "size_discount": (-0.3, 0, 0, 0, 0, 0.4, 1),
    "value_trend": (-0.8, 0, 0, 0, 0, 0, 0, 0, 0.3, 1.2),  # The change in their logarithm over an episode.
    # The traffic.
    "order": {"given": 0.66, "drift": 0.21, "spike": 0.13},
    "surprise": (0, 0, 0, 0, 0.3, 0.8),
    # With a timetable, the market has one fixed list of arrivals, and each turns up with its own probability.
    "timetable": {False: 0.8, True: 0.2},
    "groups": (0, 0, 0, 0, 0, 0.01, 0.08),  # The share of the arrivals that come several times in a row.
    "volume_spread": (0, 0, 0, 0.1, 0.35),  # This factor multiplies an episode's number of arrivals.
    "level_spread": (0, 0, 0, 0.1, 0.4),  # This factor multiplies all the values of an episode.
    # On a clock, the arrival rate is in proportion to exp(rush * cos(2 pi * peaks * (time - peak time))).
    "rush": (0, 0, 0.5, 1.2, 3),
    "peaks": {1: 0.65, 2: 0.2, 7: 0.15},
    "horizon": {"known": 0.9, "unknown": 0.1},
    "timed_horizon": {"clock": 0.85, "known": 0.15},
    "calendar": {True: 0.85, False: 0.15},
    # The forecast.
    "forecast_episodes": {None: 0.6, 10: 0.2, 1: 0.2},  # None stands for as many as a forecast wants.
    "forecast_error": (-0.6, -0.25, 0, 0, 0, 0, 0.2, 0.6),  # The logarithm of a factor on its values.
}
RESHAPING = [
    "capacity_spread", "rarity", "value_power", "value_ceiling", "value_tails", "size_discount", "value_trend",
    "unequal_amounts", "timetable", "groups", "volume_spread", "level_spread", "forecast_episodes", "forecast_error",
]  # fmt: skip
# Some kinds of market would be rare if all parameters were independent, and an agent would give up on them. So each of
# the REGIONS below gets a share of the markets. A region confines some parameters to a range of their quantiles.
ADS = (0, 0.27)  # These five are ranges of the quantiles of "problem".
BUDGETS = (0.285, 0.315)
KNAPSACKS = (0.34, 0.48)
AUCTIONS = (0.5, 0.67)
SLOTS = (0.96, 1)
TIMED = (0.7, 1)
# Many bids for large bundles of goods that have one unit or two. After a few sales, hardly any bundle fits.
CROWDED = {
    "problem": AUCTIONS, "resources": (0.6, 1), "sales": (0, 0.2), "bundle_size": (0.75, 1), "load": (0.5, 1),
    "equal_amounts": (0.51, 1), "unequal_amounts": (0, 0.7), "capacity_spread": (0, 0.7), "plain": (0.5, 1),
}  # fmt: skip
# Values per unit that differ only a little, so that there is little to gain by waiting.
ALIKE = {"value_power": (0, 0.13), "value_tails": (0, 0.6), "value_trend": (0.12, 0.8), "plain": (0.5, 1)}
REGIONS = [
    (0.31, {}),
    # The generators' own markets at a moderate size, where only precise prices earn more.
    (0.13, {"sales": (0.5, 0.9), "load": (0.2, 0.75), "resources": (0.1, 0.7), "plain": (0, 0.39), "timed": (0, 0.8)}),
    # Long episodes with large capacities.
    (0.02, {"growth": (0.985, 1), "sales": (0.5, 1), "resources": (0, 0.7), "timed": (0, 0.8)}),
    (0.05, {"problem": KNAPSACKS, "resources": (0, 0.7), "sales": (0.5, 1)}),
    (0.04, {"problem": BUDGETS, "sales": (0.4, 1), "resources": (0, 0.8)}),
    # Calendars: reservations, and campaigns that run for only part of the episode.
    (0.07, {"problem": SLOTS, "timed": TIMED, "resources": (0.1, 0.8), "sales": (0.2, 0.95)}),
    (0.04, {"problem": ADS, "timed": TIMED, "flights": (0.8, 1), "sales": (0.3, 0.9), "timed_horizon": (0.7, 1)}),
    # Large bundles of goods that have only a few units.
    (0.03, {"problem": AUCTIONS, "resources": (0.5, 1), "sales": (0, 0.3), "bundle_size": (0.5, 1)}),
    (0.04, CROWDED),
    (0.06, CROWDED | ALIKE | {"load": (0.75, 1), "size_discount": (0, 0.7), "timed": (0, 0.72)}),
    # Single resources that take one or two arrivals each.
    (0.10, {"problem": ADS, "sales": (0, 0.25), "load": (0, 0.75), "free_disposal": (0, 0.79)}),
    # Values that are equal, or that hardly differ.
    (0.06, {"equal_values": (0.93, 1), "sales": (0, 0.5), "problem": (0, 0.67), "options": (0.2, 1)}),
    (0.05, ALIKE | {"load": (0, 0.75)}),
]  # fmt: skip
# Most markets that have a clock or a calendar are bookings of slots.
TIMED_PROBLEMS = {name: 0.5 * share for name, share in PARAMETERS["problem"].items()} | {"Reservations": 0.55}
NETWORKS = ["sndlib/abilene", "sndlib/polska", "sndlib/atlanta", "sndlib/geant", "sndlib/nobel-eu"]


def random_parameters(rng: np.random.Generator) -> SimpleNamespace:
    """Draw a region, and then the value of each parameter."""
    shares, regions = zip(*REGIONS)
    region = regions[rng.choice(len(regions), p=shares)]
    quantiles = {name: rng.uniform(*region.get(name, (0, 1))) for name in PARAMETERS}
    values = {name: _at(PARAMETERS[name], quantile) for name, quantile in quantiles.items()}
    if values["timed"] and "problem" not in region:
        values["problem"] = _at(TIMED_PROBLEMS, quantiles["problem"])
    if values["plain"]:
        values |= {name: _at(PARAMETERS[name], 0.5) for name in RESHAPING}
    return SimpleNamespace(**values)


def _at(distribution: dict[Any, float] | tuple[float, ...], quantile: float) -> Any:
    """Return the value of a parameter at a quantile of its distribution."""
    if isinstance(distribution, dict):
        cumulative = np.cumsum(list(distribution.values()))
        return list(distribution)[np.searchsorted(cumulative, quantile * cumulative[-1])]
    return float(np.interp(quantile, np.linspace(0, 1, len(distribution)), distribution))


def generator_arguments(p: SimpleNamespace) -> dict[str, Any]:
    """Translate the parameters of the structure into the arguments of the problem's generator."""
    resources = round(p.resources)
    bundle_size = 1.0
    load = p.load
    match p.problem:
        case "DisplayAds":
            arguments = {"advertisers": resources, "targeting": p.options, "flights": p.flights}
            arguments |= {
                "free_disposal": p.free_disposal,
                "sigma": p.value_noise,
                "spread": p.advertiser_spread,
            }
        case "AdWords":
            load = load**0.35  # Budgets that are many times oversubscribed leave nothing to decide.
            arguments = {"advertisers": resources, "bidders": p.options, "keywords": round(p.types)}
        case "GeneralizedAssignment":
            arguments = {"machines": resources, "eligible": p.options, "types": round(p.types)}
        case "Packing":  # These are knapsacks, with few resources and often with one.
            resources = max(round(resources / 16), 1)
            bundle_size = min(p.bundle_size, resources)
            load = min(1.5 * load**1.5, 60)
            arguments = {
                "resources": resources,
                "uses": p.bundle_size,
                "options": max(round(min(p.options, 14) / 3), 1),
            }
        case "CombinatorialAuction":
            bundle_size = min(p.bundle_size, resources / 2)
            arguments = {
                "goods": resources,
                "bundle_size": bundle_size,
                "max_bundles": round(min(p.options, 14)),
            }
            arguments |= {"types": round(p.types), "complementarity": 0.45 / max(bundle_size, 3)}
            arguments["single_minded"] = min(2 / p.options, 0.5)
        case "Routing":
            arguments = {"network": NETWORKS[np.searchsorted([8, 11, 14, 90], resources)]}
            resources = 36
            bundle_size = 2.7
            load = min(load, 6)
        case "AirlineRevenue":
            arguments = {
                "spokes": int(np.clip(resources // 3, 3, 9)),
                "fare_ratio": min(1 + 1.5 * p.options, 10),
            }
            resources = 2 * arguments["spokes"]
            bundle_size = 1.6
            load = min(load**0.5, 2.5)
        case "Reservations":
            resources = min(2 * resources + 5, 170)
            bundle_size = 1.3 + min(p.bundle_size, 8) / 1.7
            load = min(load**0.6, 4)
            arguments = {"slots": resources, "duration": bundle_size, "ahead": p.booked_ahead}
            arguments |= {"lead": p.lead * resources, "peaks": p.peaks, "resources": round(p.kinds)}
            arguments["sigma"] = 0.8 * p.value_noise
            resources *= round(p.kinds)
    longest = 3000 if p.problem == "DisplayAds" else 1200
    arrivals = round(np.clip(resources * p.sales * load / bundle_size, 50, longest))
    if p.problem == "Routing":  # A request must stay smaller than most links.
        arrivals = max(arrivals, round(25 * load), 80)
    return arguments | {"arrivals": p.growth * arrivals, "load": load}


class Market(Source):
    """One market of the family.

    Args:
        number: The seed of the market's parameters, and of whatever they leave open.
        informed: Whether the market is for an agent that has a forecast. Such an agent is always told the time.
    """

    def __init__(self, number: int, informed: bool) -> None:
        assert number not in TEST_MARKETS and number not in MATCHING_MARKETS
        self.number = number
        self.p = p = random_parameters(np.random.default_rng(Stream.SEARCH.seed(number, 2**63)))
        if p.problem == "AirlineRevenue" and not informed:
            # Without a forecast, only the airline's fare classes teach that dearer arrivals may come late.
            p.value_power = 1.0
            p.value_ceiling = 0.0
        has_windows = p.problem == "Reservations" or (p.problem == "DisplayAds" and p.flights > 0)
        traffic = {"horizon": "known" if informed else p.horizon, "calendar": False, "surprise": p.surprise}
        if p.timed:
            traffic["horizon"] = p.timed_horizon
            traffic["calendar"] = has_windows or p.calendar or p.timed_horizon == "known"
        # Markets with windows, and the airline, keep the order in which their generator draws them.
        if not has_windows and p.problem != "AirlineRevenue":
            traffic["order"] = p.order
        self.base = setup_of(
            as_env(p.problem, market_seed=number, **generator_arguments(p), **traffic)
        ).source
        self.problem = self.base.problem
        self.max_options = self.base.max_options

        rng = np.random.default_rng(Stream.TRAINING.seed(number, 2**63))
        resources = self.base.market.resources
        self.eligibility = np.exp(-rng.exponential(p.rarity, resources))
        self.tails = p.value_tails * rng.random(resources)
        self.peak_time = rng.uniform(0.4, 0.8)
        self.value_factor = 1.0
        sample = self.base.draw(rng)
        if self.problem == "CombinatorialAuction":
            self.bundles = self._new_bundles(sample.bundles, rng)
        self.amount_seed = int(rng.integers(2**62))
        self.mean_unit_value = np.mean(sample.values / _units(sample))
        reshaped = self._reshaped(sample, rng)
        self.capacities = self._capacities(sample, reshaped, rng)
        self.timetable = (reshaped, rng.random(reshaped.arrivals)) if p.timetable else None

    def _capacities(self, sample: Instance, reshaped: Instance, rng: np.random.Generator) -> np.ndarray:
        """Scale the generator's capacities to the reshaped demand, and make them unequal."""
        before, after = (episode.usage(np.ones(len(episode.values))) for episode in (sample, reshaped))
        if self.problem == "CombinatorialAuction" and not self.p.plain:
            # The goods' popularity is new, so only the generator's total supply still means anything.
            before = sample.capacities * before.sum() / sample.capacities.sum()
        capacities = sample.capacities * (after + 1e-9) / (before + 1e-9) * (0.5 if self.p.timetable else 1)
        spread = self.p.capacity_spread * (self.problem != "Reservations")  # All slots have the same rooms.
        capacities = capacities * rng.lognormal(-(spread**2) / 3, spread, len(capacities))
        if (reshaped.bundles.amount % 1).any():
            return np.maximum(capacities, np.median(reshaped.bundles.amount))
        return np.maximum(np.round(capacities), reshaped.bundles.amount.min())

    def _reshaped(self, episode: Instance, rng: np.random.Generator) -> Instance:
        """Apply the parameters of the resources and of the values to one of the generator's episodes."""
        p = self.p
        if self.problem == "AdWords":  # A bid must remain both the value and the amount.
            return episode
        if self.problem == "DisplayAds":
            episode = keep_options(
                episode, rng.random(len(episode.values)) < self.eligibility[episode.bundle]
            )
        unit_values = (episode.values / _units(episode) / self.mean_unit_value) ** p.value_power
        unit_values /= 1 + p.value_ceiling * unit_values
        table = episode.bundles
        unit_values *= rng.lognormal(0, self.tails[table.resource[table.start[episode.bundle]]])
        unit_values *= np.exp(p.value_trend * shares_passed(episode))[owners(episode.option_start)]
        if self.problem == "CombinatorialAuction":
            table = table if p.plain else self.bundles
            amounts = np.ones(len(table.amount)) if p.equal_amounts else table.amount
            amounts = amounts * self._amount_factors(len(amounts))
            episode = altered(episode, bundles=Bundles(table.start, table.resource, amounts))
        if self.problem == "Packing":
            amounts = table.amount * self._amount_factors(len(table.amount))
            table = Bundles(table.start, table.resource, amounts).take(episode.bundle)
            sizes = rng.lognormal(0, p.amount_spread, len(table))[owners(table.start)]
            bundles = Bundles(table.start, table.resource, table.amount * sizes)
            episode = altered(episode, bundle=np.arange(len(table)), bundles=bundles)
        if p.equal_values:
            return altered(episode, values=_units(episode) ** (p.equal_values == "units"))
        size_discount = p.size_discount + (1 - p.size_discount) * 0.5 * (self.problem == "Packing")
        return altered(episode, values=unit_values * _units(episode) ** (1 - size_discount))

    def _amount_factors(self, uses: int) -> np.ndarray:
        """Return a factor on the amount of each use in the market's table of bundles. They are the same every time."""
        return np.random.default_rng(self.amount_seed).lognormal(0, self.p.unequal_amounts, uses)

    def _new_bundles(self, table: Bundles, rng: np.random.Generator) -> Bundles:
        """Draw as many bundles of goods as ``table`` has, by the parameters ``bundle_spread`` and ``rarity``."""
        goods = len(self.eligibility)
        spread = self.p.bundle_spread
        sizes = np.diff(table.start) * rng.lognormal(-(spread**2) / 2, spread, len(table))
        sizes = np.clip(np.round(sizes), 1, goods // 2).astype(np.int64)
        # Ranking by these keys samples the goods without replacement, in proportion to their eligibility.
        ranks = np.argsort(rng.exponential(size=(len(table), goods)) / self.eligibility).argsort()
        resource = np.nonzero(ranks < sizes[:, None])[1]
        return Bundles(starts(sizes), resource, rng.choice(table.amount, len(resource)))

    def _arrivals(self, rng: np.random.Generator) -> Instance:
        """Draw an episode's arrivals, by the parameters of the traffic."""
        if self.timetable is not None:
            listed, probabilities = self.timetable
            turns_up = rng.random(listed.arrivals) < probabilities
            return keep_options(listed, turns_up[owners(listed.option_start)])
        episode = self._reshaped(self.base.draw(rng), rng)
        count = episode.arrivals
        copies = np.where(rng.random(count) < self.p.groups, np.ceil(rng.lognormal(1.8, 0.8, count)), 1)
        volume = rng.lognormal(0, self.p.volume_spread) / copies.mean()
        copies *= np.floor(volume + rng.random(count))
        return (
            episode.take(np.repeat(np.arange(count), copies.astype(np.int64)))
            if copies.sum() > 9
            else episode
        )

    def draw(self, rng: np.random.Generator) -> Instance:
        episode = self._arrivals(rng)
        level = self.value_factor * rng.lognormal(0, self.p.level_spread)
        episode = altered(episode, capacities=self.capacities, values=level * episode.values)
        if episode.times is None or episode.horizon_known:
            return episode
        # Stretching the clock gives it busy and quiet hours.
        hours = np.linspace(0, 1, 97)
        rates = np.exp(self.p.rush * np.cos(2 * np.pi * self.p.peaks * (hours[1:] - self.peak_time)))
        passed = np.r_[0, rates.cumsum()] / rates.sum()
        windows = None if episode.windows is None else np.interp(episode.windows, passed, hours)
        return altered(episode, times=np.interp(episode.times, passed, hours), windows=windows)

    @cached_property
    def training(self) -> Source:
        """The traffic that the forecast sees. It lacks the surprise, and may be short or have the wrong values."""
        earlier = self._changed(base=self.base.training, value_factor=np.exp(self.p.forecast_error))
        if self.p.forecast_episodes is None:
            return earlier
        rng = np.random.default_rng(Stream.FORECAST.seed(self.number))
        return Past(
            [earlier.draw(rng) for _ in range(self.p.forecast_episodes)], self.problem, self.max_options
        )


def _units(episode: Instance) -> np.ndarray:
    """Return each option's total amount, over all the resources that it uses."""
    return np.maximum(episode.bundles.costs(np.ones(episode.resources))[episode.bundle], 1e-9)


def _member(numbers: range, informed: bool, k: int) -> Market:
    return Market(numbers[k], informed)


def family(numbers: range, informed: bool) -> Family:
    """Return the markets that have these numbers, as one source."""
    return Family(partial(_member, numbers, informed), len(numbers))
