"""Three ways for IPOPT to solve the NLP on one mesh. Each leads from a `start` to an `optimum`.

`full` gives it every state. `condensed` gives it the decisions alone, and takes the states from the
whole `network`. `lumped` gives it a `surrogate` on a few `classes` of nodes, which that network
corrects. All evaluate the same `constraints`, in the same `scaling`, and `kkt` checks the answers.
"""
