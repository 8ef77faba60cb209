"""Reverse influence sampling (Borgs et al. 2014) for SI and SIR in continuous time.

A reverse-reachable (RR) set is a random root and all who would pass the message on to it in time.
`growth` is the compiled loop, `layout` its arrays, and `tracing` runs it. Fresh sets give a plan's
reach (`estimation`). Stored ones (`sample`) serve to choose seeds (`coverage`, `shares`) and to
bound all plans (`bound`).
"""
