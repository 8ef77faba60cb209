"""What is answered: a plan, and what it achieves.

It offers the `control` and the `trajectory` over time, the `answer` that a solver hands back, and
the `result` that joins an answer to its problem, which is all that plots and files need to read.
"""
