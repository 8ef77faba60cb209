"""The one NLP: direct collocation of any problem, on one mesh.

A `statement` has the objective and the rows in CasADi symbols; budget and simplex are rows like
any other. `formulas` compiles it, and `transcription` lays it on a mesh. IPOPT solves that in
the `full` space, with the collocation `equations` as constraints, or in the `reduced` space of
controls and seeds, with the states' `outputs` from the integrator. `kkt` checks the result.
"""
