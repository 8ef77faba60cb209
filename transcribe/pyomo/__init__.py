"""A problem as a Pyomo.DAE `model`, for constraints on single states, and its `solver`.

`conditions` adds the problem's own constraints. The solver chooses a `time_grid`, moves `values`
in and out, and hands the discretised model to IPOPT as a `program`.
"""
