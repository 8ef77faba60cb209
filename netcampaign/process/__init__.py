"""The real, random process, of which the equations are an approximation.

It offers `simulate`, which runs a plan forwards, event by event (`gillespie`).
"""
