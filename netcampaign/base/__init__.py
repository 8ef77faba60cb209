"""What every other folder uses, and what knows nothing of networks or campaigns.

It offers the `errors`, `checks` of arguments, `frozen` values, `piecewise` polynomials in time,
`compiling` of kernels, the `status` line of a solve, safe `interrupts`, `formatting` of tables, and
`safe_writing`.
"""
