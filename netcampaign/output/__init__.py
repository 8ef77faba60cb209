"""What people read about a plan.

`findings` gathers what is known of it beyond the solve. `summary` and `tables` put that in words,
`record` in JSON, `report` on one HTML page, and `result_folder` writes all of it to files.
"""
