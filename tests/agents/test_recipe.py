"""The scripts that train the shipped agents: their family of markets, their search, and a run at a tiny size."""

import subprocess
import sys

import numpy as np
import pytest
from cases import ROOT

import plp_gym
from plp_gym.model.instance import is_timed


@pytest.fixture(autouse=True)
def scripts_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "agents")


@pytest.mark.parametrize("timed", [False, True])
def test_the_family_has_valid_markets_of_every_size(timed):
    from markets import random_market

    episodes = [random_market(number, timed, informed=True).sample(0) for number in range(150)]
    for episode in episodes:
        plp_gym.Instance(**vars(episode))  # This checks it.
        assert (is_timed(episode) or episode.windows is not None) == timed
    capacities = [np.median(episode.capacities) for episode in episodes]
    assert min(capacities) <= 1
    assert max(capacities) > 50
    assert max(np.diff(episode.bundles.start).mean() for episode in episodes) > 10


def test_the_search_breeds_steady_markets_where_a_policy_loses():
    from search import Pool

    pool = Pool(range(100, 102), timed=False, informed=False, rivals=["greedy"])
    pool.explore(30)
    pool.search("learned_online", generations=2, count=15)
    _, shortfalls = pool.scores("learned_online")
    assert shortfalls[-15:].mean() > 1.3 * shortfalls[2:32].mean() > 0
    assert {probe.market.p.value_trend for probe in pool.probes[2:]} == {0}
    assert {probe.market.p.order for probe in pool.probes[2:]} == {"given"}


def test_a_network_trains_at_a_tiny_size(tmp_path):
    pytest.importorskip("torch", reason="needs the train extra")
    script = [
        sys.executable,
        ROOT / "agents/ship.py",
        "learned_online",
        "--scale",
        "0.003",
        "--out",
        tmp_path,
    ]
    subprocess.run(script, check=True)
    trained = plp_gym.agents.load(tmp_path / "learned_online.npz")
    untrained = plp_gym.agents.load(tmp_path / "learned_online.npz", untrained=True)
    assert np.isfinite(trained.weights).all()
    assert (trained.weights != untrained.weights).any()
