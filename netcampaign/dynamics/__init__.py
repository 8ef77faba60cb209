"""The model as differential equations, stated once.

`formulas` has one node's rates in SymPy symbols, and derives the Hamiltonian from them. Every
method works from those: `equations` evaluates them for a whole network, and `hazards` is their
tuned twin for SI. For a model of transitions they are the N-intertwined mean-field approximation
(NIMFA) of Van Mieghem, Omic and Kooij (2009), in which neighbours count as independent.
"""
