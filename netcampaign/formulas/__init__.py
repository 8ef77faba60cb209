"""A user's formulas: `tracing` records them as plain data, and `symbolic` hands those to SymPy."""
