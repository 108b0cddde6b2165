"""Running statistics of an episode, which policies, agents and observations share.

- ``descent.py`` computes the prices of dual mirror descent.
- ``bids.py`` turns arrivals into bids and demand curves, and finds the price that clears a curve.
- ``running.py`` combines those two into five candidate prices for each resource.
- ``booking.py`` prices resources that close one after another, from booking curves.
- ``options.py`` and ``pace.py`` serve the observations "signals" and "features".
- ``counts.py`` counts what has been offered and sold. ``rows.py`` makes the rows of the observation "graph" from those
  counts, ``columns.py`` names their columns, and ``inputs.py`` turns them into a network's inputs.
- ``marginal.py`` computes the marginal value of a resource from a forecast.

Throughout the package, ``s`` is the engine's state, ``j`` is a resource, and ``progress`` is the share of the
episode that has passed. An option's value is split equally over the resources that it uses, and a *unit value* is
a resource's part of the value divided by the amount used.
"""
