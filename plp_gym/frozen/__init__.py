"""The networks and trainers of earlier releases. They remain so that released files and calls keep working.

Nothing outside this package imports it. It is reached only through registered names:

- ``NETWORKS`` in ``agents/stored.py`` names the class that plays each kind of stored agent.
- ``ALGORITHMS`` in ``training/train.py`` names the trainers "es" and "ppo", which ``trainers.py`` starts.
- ``agents/shipped.py`` names the agents that ``revision=1`` gives. ``shipped.py`` here has their equations.

What this code computes must never change, and it gets no new features.
"""
