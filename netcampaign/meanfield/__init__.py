"""The continuous mean-field equations, under any plan.

It offers their accurate `integration`, the Hamiltonian's maximiser and the bound that it proves
(`optimality`), the same under a cap (`capping`) and with floors or a target (`terminal`,
`duality`), `starting_plans` and `baselines`, and the public `evaluate`.
"""
