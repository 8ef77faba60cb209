"""The continuous mean-field equations, under any plan.

It offers their accurate `integration`, the best reply to a gradient and the bound that it proves
(`optimality`), `starting_plans` for the solvers, and the public `evaluate` and `calibrate`.
"""
