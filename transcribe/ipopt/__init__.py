"""The one way into IPOPT: state a `program`, and let one of the two `drivers` run it.

`symbolic` makes the program from CasADi expressions.
"""
