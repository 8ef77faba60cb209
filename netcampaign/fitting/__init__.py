"""From who adopted when to the rates of SI, and what their uncertainty means for a plan.

`fit.fit` is the entry. `cascades` checks the data, `evidence` reduces them to a `likelihood`, which
is maximised and profiled, and `cautions` says what not to trust. `replay` simulates the fitted
model, and `sensitivity` tries a plan at both ends of beta's interval.
"""
