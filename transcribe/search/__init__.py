"""From a start to an answer that can be trusted.

It offers error control (`accuracy`), the best of several local `optima`, and the `certificate`
that no other seeds are better.
"""
