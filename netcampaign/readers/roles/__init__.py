"""The one step that gives each column of a table its role.

`columns.Columns` keeps the roles, and tells what the other columns hold. `edges`, `nodes` and
`adoptions` assign them for each kind of table. A column that could change the meaning is used where
that is plain, and otherwise refused or warned of, with the option that settles it. `coding` reads a
labelled column as its role needs it, and `cases` finds the rows of a list that lack one end.
"""
