"""Which persons to seed, by the mean-field equations.

It offers `picking`, which turns a `Pick` into named seeds around any method's own solve, and the
`losses` that rank named seeds. The search follows the `relaxation` to whole nodes, and polishes
them by `exchanges`, which it judges in `trials` of many sets at once. Where seeds and controls
share one sum of money, `splitting` searches over the seeds' part of it.
"""
