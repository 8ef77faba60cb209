"""Networks and their groups.

It offers `Network` (`network`), `Groups` (`groups`, `group_by`), arguments `keyed` by node or by
group, the `edges` that every reader produces, and the `wiring` that compiled kernels run on.
"""
