"""A problem as a Pyomo.DAE `model`, for constraints on single states, and its `solver`."""
