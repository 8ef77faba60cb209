"""Collocation as an integrator: the states and the discrete adjoint of given controls.

`integration.integrate` is the door. `hazards` and `compartments` solve the collocation equations
on a `mesh` of some `schemes`, with the tuned `kernels`. `run` hands them to the sweep.
"""
