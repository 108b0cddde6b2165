"""The running signals that policies, agents and observations share."""
