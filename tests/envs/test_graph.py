"""The graph observation has the columns that the manual defines, and owes nothing to the future or to units."""

import copy
import pickle
import re
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from cases import ENVS, ROOT, general, make, source
from gymnasium.utils.env_checker import check_env, data_equivalence
from literal_graph import LiteralGraph

import plp_gym
from plp_gym import Instance, PlpError
from plp_gym.model.bundles import Bundles
from plp_gym.model.instance import concatenate, is_timed
from plp_gym.suite.tasks import SUITES

EDGE_CASES = Instance.from_options(
    {"none": 0, "a": 2, "b": 3},
    [
        [],
        [(0, {"a": 1})],
        [(2, {})],
        [(1, {"none": 1}), (0, {"b": 1}), (3, {"a": 1, "b": 2})],
        [(1, {"b": 1})],
    ]
    * 3,
)
MARKETS = {
    "free disposal": ("DisplayAds", {"arrivals": 60, "advertisers": 4}),
    "budgets": ("AdWords", {"arrivals": 60}),
    "shared links": ("Routing", {"arrivals": 50, "load": 1.0}),
    "hidden horizon": ("CombinatorialAuction", {"arrivals": 80, "horizon": "unknown"}),
    "clock": ("Packing", {"arrivals": 50, "horizon": "clock"}),
    "calendar by count": ("DisplayAds", {"arrivals": 60, "flights": 0.8, "calendar": True}),
    "calendar on the clock": ("Reservations", {"arrivals": 60, "slots": 8}),
    "zeros and empty options": ("Packing", {"source": EDGE_CASES}),
    "all paths": ("Routing", {"arrivals": 50, "load": 1.0, "paths": "all"}),
}


def observations(env, steps=None):
    """Return the observations of the episode of seed 0, under seeded random actions that are feasible."""
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0]]
    terminated = False
    while not terminated and len(seen) != steps:
        observation, _, terminated, _, _ = env.step(env.action_space.sample(seen[-1]["action_mask"]))
        seen.append(observation)
    return seen


def graph_of(instance):
    return make("Packing", source=instance, observation="graph")


@pytest.mark.parametrize("market", MARKETS)
def test_every_column_equals_its_plain_python_definition(market):
    name, options = MARKETS[market]
    env = make(name, observation="graph", **options)
    env.action_space.seed(0)
    columns = env.unwrapped.columns
    literal = LiteralGraph()
    observation, _ = env.reset(seed=0)
    terminated = False
    while not terminated:
        assert observation in env.observation_space
        episode, option_rows, use_rows = literal.observe(env.unwrapped.view, is_timed(env.unwrapped.instance))
        rows = {"episode": {1: episode}, "options": option_rows, "uses": dict(enumerate(use_rows, 1))}
        for key, names in columns.items():
            for number, found in enumerate(observation[key].reshape(-1, len(names)), 1):
                expected = rows[key].get(number, dict.fromkeys(names, 0))
                expected = {name: float(cell) for name, cell in expected.items()}
                assert dict(zip(names, found)) == pytest.approx(expected, rel=1e-5, abs=1e-6)
        observation, _, terminated, _, _ = env.step(env.action_space.sample())  # Some actions are masked.
        literal.record(env.unwrapped.episode.actions[-1])
    assert not any(observation[key].any() for key in columns)


def test_later_arrivals_do_not_alter_it():
    first = general(0)
    changed = replace(
        concatenate([first.take(range(30)), general(1).take(range(30))]), capacities=first.capacities
    )
    ours = observations(graph_of(first))
    theirs = observations(graph_of(changed))
    assert data_equivalence(ours[:30], theirs[:30], exact=True)
    assert not data_equivalence(ours[30:], theirs[30:])


def test_neither_the_reward_nor_a_forecast_alters_it():
    plain = observations(make("Routing", arrivals=60, observation="graph"))
    without_forecast = graph_of(source("Routing", arrivals=60).sample(0))
    others = [
        make("Routing", arrivals=60, observation="graph", reward=reward) for reward in ("regret", "shaped")
    ]
    for env in (without_forecast, *others):
        assert data_equivalence(plain, observations(env), exact=True)


@pytest.mark.parametrize("name", ["AdWords", "CombinatorialAuction", "Reservations"])
def test_units_do_not_alter_it(name):
    instance = source(name, arrivals=100).sample(0)
    table = instance.bundles
    units = np.random.default_rng(0).lognormal(0, 5, instance.resources)
    rescaled = replace(
        instance,
        values=instance.values * 3e7,
        capacities=instance.capacities * units,
        bundles=Bundles(table.start, table.resource, table.amount * units[table.resource]),
    )
    for ours, theirs in zip(observations(graph_of(instance)), observations(graph_of(rescaled)), strict=True):
        for key in ours:
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-5, atol=1e-6)


def test_extreme_numbers_stay_in_the_space():
    offers = [[(value, {0: amount})] for value in (1e-60, 1, 1e60) for amount in (1e-60, 1, 1e30)]
    env = graph_of(Instance.from_options([1e40], offers[:1] * 200 + offers * 2))
    assert all(observation in env.observation_space for observation in observations(env))


def test_the_spaces_are_the_same_on_every_environment_and_suite_task(data):
    envs = [make(name, observation="graph") for name in ENVS]
    envs += [task.test_envs(observation="graph")[0] for task in SUITES["v2"]]
    for env in envs:
        assert env.observation_space == envs[0].observation_space
        assert env.action_space == envs[0].action_space
        assert env.reset(seed=0)[0] in env.observation_space


def test_a_larger_arrival_names_the_argument_to_raise():
    many_options = Instance.from_options([1], [[(1, {0: 1})] * 17])
    with pytest.raises(PlpError, match="Raise max_options to 17 or more"):
        graph_of(many_options)
    many_uses = Instance.from_options([1] * 33, [[(1, dict.fromkeys(range(33), 1))] * 2])
    with pytest.raises(PlpError, match="Raise max_uses to 66 or more"):
        graph_of(many_uses).reset()
    uses = make("Packing", source=many_uses, observation="graph", max_uses=66).reset()[0]["uses"]
    assert uses.reshape(66, -1)[-1, :2].tolist() == [2, 33]
    with pytest.raises(PlpError, match="Raise max_uses to 21 or more"):
        make("Routing", paths="all", observation="graph", max_uses=20).reset()


def test_arguments_that_do_not_go_with_it_are_refused():
    with pytest.raises(PlpError, match="control='prices' does not show"):
        make("Routing", observation="graph", control="prices")
    with pytest.raises(PlpError, match="max_uses sizes observation='graph'"):
        make("Routing", max_uses=10)


def test_it_passes_gymnasiums_checker_flattens_and_survives_copies():
    env = make("Reservations", arrivals=60, observation="graph", reward="regret")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
    flat = gym.wrappers.FlattenObservation(env)
    assert flat.reset(seed=0)[0] in flat.observation_space
    observations(env, steps=20)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    rest = [env.step(1) for _ in range(41)]
    for twin in twins:
        assert data_equivalence(rest, [twin.step(1) for _ in range(41)], exact=True)


def test_the_manual_lists_every_column_in_order():
    listed = re.findall(
        r"^\| `(\w+)` \| (\d+) \| `(\w+)` \|", (ROOT / "docs/graph.md").read_text("utf-8"), re.M
    )
    columns = make("Routing", observation="graph").unwrapped.columns
    assert listed == [(key, str(k), name) for key, names in columns.items() for k, name in enumerate(names)]


def test_a_function_of_it_ranks_as_online():
    def first_option(observation):
        return 1

    env = make("AdWords", arrivals=20, observation="graph", reward="regret")
    assert plp_gym.evaluate(env, [first_option], 1)["first_option"].information == "online"


@pytest.mark.parametrize("unit", [0.1, 0.7, 1e-9])
def test_a_sold_out_resource_looks_the_same_in_any_unit(unit):
    def rows(unit):
        env = graph_of(Instance.from_options([10 * unit], [[(1, {0: unit})]] * 12))
        env.reset(seed=0)
        return np.array([env.step(1)[0]["episode"] for _ in range(11)])

    assert rows(unit) == pytest.approx(rows(1), abs=1e-5)
