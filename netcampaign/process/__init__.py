"""The real, random process, of which the equations are an approximation.

`simulation` runs a plan of any model forwards, event by event (`gillespie`), and `curves` makes a
trajectory of such runs. `reverse` samples SI and SIR backwards, and shares no numerics with it.
`judging` tells what a plan really achieves, and how far it can be from the best.
"""
