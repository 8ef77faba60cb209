"""What people read about a plan.

`findings` gathers what is known of it beyond the solve, and `alternatives` what it is measured
against. `schedule` is the field sheet, with its `periods` and whole `contacts`.
`summary`, `outlook` and `tables` put that in words, `record` in JSON, `notebook` and
`report` in HTML, and `result_folder` writes all of it to files.
"""
