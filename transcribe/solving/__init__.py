"""One loop for every problem: solve on a mesh, estimate the error, refine.

`solver` leads from a statement to its checked `result`. The `loop` begins at the `warm_start`, and
rests on the error `estimate` and on `refinement`. After it come `multistart` and the `certificate`,
or the diagnosis of `infeasibility`.
"""
