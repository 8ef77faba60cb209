"""Saved plans. It offers `plan_file`, which writes a result and reads it back.

`packing` and `unpacking` turn one into a header and arrays, which the `archive` holds. Headers of
earlier versions go through `migrations`.
"""
