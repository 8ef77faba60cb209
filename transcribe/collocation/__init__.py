"""The transcription itself. Read `nlp` first: it has the collocation equations, in CasADi.

`schemes` and `mesh` say where they hold, and `decisions` lays out the controls and seeds. `full`
gives IPOPT the whole NLP, and `kkt` checks any `point` against it, however that was found, with
CasADi's `derivatives`.
"""
