"""One loop for every problem: solve on a mesh, estimate the error, refine.

`solver` leads from a statement to its checked `result`. The loop, `adapt`, begins at the
`warm_start`. It takes the plan from `recovery` and `switches`, its error from `estimate` and
`hamiltonian`, and the next mesh from `refinement`. After it come `multistart`, the `certificate`
and the `prices`, or the diagnosis of `infeasibility`.
"""
