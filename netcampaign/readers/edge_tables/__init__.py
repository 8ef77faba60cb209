"""Tables that hold a network, and that only their content tells apart.

`edgelist` and `matrix` each offer ``read(source) -> Edges``; `any_table` chooses between them.
"""
