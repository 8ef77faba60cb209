"""The model as differential equations, written once.

These are the N-intertwined mean-field approximation (NIMFA) of Van Mieghem, Omic and Kooij (2009):
each node has its own probabilities, and neighbours count as independent. `transitions` says how
fast each node makes each move, and `equations` builds the state and costate equations from that.
"""
