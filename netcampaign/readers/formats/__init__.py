"""Network formats that declare what they are. Each module offers ``read(source) -> Edges``.

`listing` serves those that declare nodes and edges one by one, and `variables` the binary ones.
"""
