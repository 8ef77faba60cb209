"""What is maximised and what must hold, apart from any mesh.

It offers the `statement` in CasADi symbols, and its `formulas` compiled with their derivatives.
"""
