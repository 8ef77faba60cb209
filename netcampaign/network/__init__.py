"""Networks and their groups.

It offers `Network` (`network`), `Groups` (`groups`, `group_by`), arguments given `per_node` or
`per_group`, the `edges` that every reader produces, and the `wiring` that kernels run on.
"""
