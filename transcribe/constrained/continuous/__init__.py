"""From the NLP's values at some times to a control that keeps the constraints at all times.

It offers `recovery`, which rests on the best control at one time (`pointwise`), on `tracing` that
through its kinks, and on the `arcs` between the switches of a control with no curvature.
"""
