"""From a start to an answer that can be trusted.

It offers a `warm_up`, error control (`accuracy`), local `optima` and the best of their `rivals`,
and the `certificate` that no other seeds are better.
"""
