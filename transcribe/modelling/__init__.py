"""A problem in CasADi symbols, with a user's own constraints and objective.

It offers the `model`, the `entry` that solves it, and the NLP `exported` for another solver.
"""
