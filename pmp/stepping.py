"""SciPy's integrator, from one kink of the control to the next."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from netcampaign.base.errors import InputError
from netcampaign.base.piecewise import Array, Piecewise, chebyshev_points

_NODES = chebyshev_points(8)


def integrate(
    rate: Callable[[float, Array], Array], y: Array, stops: Array, tol: float
) -> Piecewise:
    """Return the solution from ``y(stops[0]) = y``. The stops may fall, to integrate backwards."""
    from scipy.integrate import solve_ivp

    breaks, pieces, margin = [stops[0]], [], 2e-9 * stops.max()
    way, atol = 1 if stops[0] < stops[-1] else -1, tol * max(1e-2 * y.mean(), 1e-6 / len(y))
    for span in pairwise(stops):
        low, high = min(span) + margin, max(span) - margin

        def inside(t: float, y: Array, low: float = low, high: float = high) -> Array:
            return rate(min(max(t, low), high), y)  # on this side of a jump

        with np.errstate(all="ignore"):  # a step that overflows is rejected and shortened
            found = solve_ivp(inside, span, y, "DOP853", dense_output=True, rtol=tol, atol=atol)
        if not found.success:
            raise InputError(
                f"The plain sweep cannot integrate beyond t = {found.t[-1]:.6g}. Use "
                'method="accelerated".'
            )
        pieces += [found.sol(a + (b - a) * _NODES[::way]).T for a, b in pairwise(found.t)]
        breaks, y = [*breaks, *found.t[1:]], found.y[:, -1]
    return Piecewise(np.array(breaks[::way]), _NODES, np.array(pieces[::way]))
