"""Tables that declare what they hold: data frames, and the files of statistics programs.

Each library's module hands over a `frame.Frame` of typed columns: `data_frames`, `arrow`,
`readstat` and `r_tables`. `loading` chooses among them. `spelling` then writes the values as the
cells that every table is read from, and keeps for the roles what cells cannot show.
"""
