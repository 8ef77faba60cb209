"""What is asked: a `Problem`, and the parts that it is stated in.

Users write `models`, `costs` and `seeds`. Solvers never see those: `terms_of(problem)` gives them
`ProblemData`, the same problem as checked arrays.
"""
