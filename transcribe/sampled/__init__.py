"""Plans for the random process, by sample average approximation on reverse-reachable (RR) sets.

`solver` is the entry. `seeds` chooses who starts, `controls` states the concave NLP for given
seeds, and `basis` turns its variables into a control that keeps to every limit.
"""
