"""The one NLP: direct collocation of any problem, on one mesh. Read `collocation` first.

A `statement` has the objective and the constraints in CasADi symbols, and `functions` compiles
them into `rows`. A `layout` puts the decisions on a `mesh` of some `schemes`. `collocation` joins
those to the `nodes`' equations, in some `coordinates`. Nothing here integrates or optimises.
"""
