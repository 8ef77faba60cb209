"""Plans for the random process: IPOPT on sampled balls, in place of differential equations.

`solver` is the entry. `seeds` chooses who starts, `controls` states the concave NLP for given
seeds, and `basis` turns its variables into a control that keeps to every limit.
"""
