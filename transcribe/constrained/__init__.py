"""The direct method under constraints: a problem's conditions, a user's own, and a fixed fee.

Read the subfolders in this order: `stating` (symbols and formulas), `discrete` (the NLP on one
mesh), `continuous` (its control at all times). `estimate` tests that control, and `search` refines
until it passes. It offers `solver.solve`, `model.to_casadi` and `entry.solve_casadi`.
"""
