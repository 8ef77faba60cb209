"""Tables that hold a network, and that only their content tells apart.

`edgelist`, `matrix`, `adjacency` and `surveys` each read one kind, and `any_table` chooses among
them. `counts` takes a first line of sizes, and `doubts` refuses what only resembles an edge list.
"""
