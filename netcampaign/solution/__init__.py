"""The `Solution` that users hold: a result that can also save, show and replan itself.

It draws on all other folders, so none of them imports it. Solvers make one in `from_answer`.
"""
