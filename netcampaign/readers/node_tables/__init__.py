"""Tables with a row for each node.

Offers `values.read_groups`, `values.read_weights`, `adoptions.read_adoptions` and
`lists.read_nodes`. They share `keyed`, which finds the nodes and the column of their values.
"""
