"""From text or a sheet to rows of cells, and from cells to values.

Offers `table.Table`, the rows without title and comments; `cells`, which cuts text; and `nodes`,
`numerals`, `dates`, `periods` and `spans`, which read the cells. `words`, `scanning` and `threads`
make them fast.
"""
