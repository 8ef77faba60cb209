"""The random process of SI and SIR, sampled backwards from the deadline.

A ball is a random centre and all who would pass the message on to it in time. `growth` is the
compiled loop, `layout` its arrays, and `tracing` runs it. Fresh balls give a plan's reach
(`estimation`). Stored ones (`sample`) serve to choose seeds (`coverage`, `shares`) and to bound all
plans (`bound`).
"""
