"""Train your own Stable-Baselines3 agent, and compare it with the baselines."""

import sys

import gymnasium as gym
from sb3_contrib import MaskablePPO

import plp_gym

env = gym.make("plp_gym/DisplayAds-v0", free_disposal=False, observation="signals", reward="shaped")
envs = plp_gym.make_sb3_vec(env, 32)
model = MaskablePPO("MultiInputPolicy", envs, 1e-4, n_steps=256, batch_size=1024, gamma=1.0, seed=1000)
plp_gym.imitate(model, plp_gym.demonstrations(env, "forecast_mirror_descent", episodes=50))
model.learn(int(sys.argv[1]) if sys.argv[1:] else 100_000)  # on seeds from 1000; the test has 0 to 29
print(plp_gym.evaluate(env, [model, "greedy", "hybrid", "forecast_mirror_descent", "learned"]))
