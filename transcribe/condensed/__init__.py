"""The tuned way to solve the same NLP, in which IPOPT sees only controls and seeds.

It offers `integrate`, which finds the states and multipliers of a plan, and two ways to improve the
plan: `reduced.optimise` by IPOPT, and `sweeps`. The rest is behind that door: fixed-point
iterations, and their `kernels` on SIMD `lanes`.
"""
