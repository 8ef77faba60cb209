"""From the NLP's values at some times to a control that keeps the constraints at all times.

It offers `control`, which rests on the maximiser of the `hamiltonian` at one time (`pointwise`), on
`tracing` that through its kinks, and on the `arcs` between the switches of a bang-bang control.
"""
