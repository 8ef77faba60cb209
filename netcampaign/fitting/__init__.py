"""From who adopted when to the rates of SI, and what their uncertainty means for the future.

`fit.fit` is the entry. `cascades` checks the data, `evidence` reduces them to a `likelihood`, which
`estimation` maximises, and `cautions` says what not to trust. `replay` simulates the fitted model,
for a `forecast` that a `backtest` checks. It starts from the recent `pace`: the `residuals`,
filtered for `drift`. `for_plans` gives a plan both, and `sensitivity` tries it at the ends of
beta's interval. `calibration` needs only a final reach.
"""
