"""From text or a sheet to rows of cells, and from cells to values.

Offers `table.Table`, the rows without title and comments; `cells`, which cuts text; and `nodes`
and `numerals`, which read labels and numbers. `words`, `scanning` and `threads` make them fast.
"""
