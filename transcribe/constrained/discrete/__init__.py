"""The constrained NLP on one mesh.

It offers the `layout` of controls and checks, the `transcription` that IPOPT sees, and its two
forms: `condensed`, which marches for the `sums`, and `whole`, which holds every state.
"""
