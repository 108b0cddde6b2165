"""The Gymnasium environments, which put observations, actions and rewards around the engine.

To follow one step, read ``PackingEnv.step`` in ``single.py``, and then ``_transition`` in ``transition.py``.

| module | its job |
|---|---|
| ``registry``, ``factory`` | register the problems, and make environments from names |
| ``setup`` | check an environment's arguments, and work out its source and its spaces |
| ``single``, ``vector``, ``sb3`` | the single environment, the vector one, and its Stable-Baselines3 adapter |
| ``transition`` | the compiled step that all three share |
| ``layout``, ``observations``, ``graph`` | the observations |
| ``regret`` | the regret reward |
| ``stacking`` | the arrays in which the vector environment keeps each game's data |
| ``manual``, ``rendering``, ``spec``, ``wrappers`` | ``help()``, pictures, JSON specs, and wrappers |
"""
