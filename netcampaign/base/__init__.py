"""What every other folder uses, and what knows nothing of networks or campaigns.

It offers the `errors`, `checks` of arguments, `frozen` values, `piecewise` polynomials in time,
`compiling` of kernels and their `kernel_cache`, the pool of `threads`, safe `interrupts`, the
`status` line of a solve, the `simplex`, `formatting` of tables, and `safe_writing`.
"""
