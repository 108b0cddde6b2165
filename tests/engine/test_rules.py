import numpy as np
import pytest
from cases import ads, general, listed

import plp_gym
from plp_gym import Instance
from plp_gym.engine.replay import Replay
from plp_gym.engine.view import View


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("build", [ads, general, lambda seed: ads(seed, free_disposal=False)])
def test_random_actions_follow_a_plain_ledger(build, seed):
    instance, rng = build(seed), np.random.default_rng(seed)
    game, disposal = Replay(instance), instance.free_disposal
    held, used = [[] for _ in instance.capacities], np.zeros(instance.resources)
    for options in listed(instance):
        fit = [
            all(a + used[j] * (not disposal) <= instance.capacities[j] for j, a in uses.items())
            for _, uses in options
        ]
        assert list(View(game.game).mask) == [True, *fit] and View(game.game).options == options
        action, expected = int(rng.integers(5)), 0.0
        if 0 < action <= len(options) and fit[action - 1]:
            expected, uses = options[action - 1]
            for j, amount in uses.items():
                held[j].append(expected)
                if disposal and len(held[j]) > instance.capacities[j]:
                    assert View(game.game).displaced[action - 1] == min(held[j])
                    expected -= held[j].pop(np.argmin(held[j]))
                else:
                    used[j] += amount
        assert game.step(action) == pytest.approx(expected)
    assert game.episode().used == pytest.approx(used)
    if disposal:
        assert game.episode().by_advertiser == pytest.approx([sum(own) for own in held])


def test_rounding_does_not_turn_away_an_exact_fit():
    assert 0.1 + 0.1 + 0.1 > 0.3
    episode = plp_gym.run("greedy", Instance.from_options([0.3], [[(1, {0: 0.1})]] * 4))
    assert episode.value == 3 and episode.used[0] <= 0.3


def test_huge_contracts_need_no_huge_heap():
    assert plp_gym.run("pd_exp", Instance.from_matrix([[1, 2], [3, 0]], [1e15, 1e15])).value == 5


def test_view_shows_the_past_and_nothing_later():
    instance = general(0)
    game = Replay(instance)
    for _ in range(5):
        game.step(1)
    past = View(game.game).past()
    assert listed(past) == listed(instance)[:5] and len(past.bundles) == len(past.values)
