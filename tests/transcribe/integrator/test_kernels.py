"""The compiled loops beside their NumPy twins."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from netcampaign.network.wiring import Rows, group_sums
from transcribe.integrator import kernels

N, M = 150, 3


@pytest.fixture(params=[(4, False), (4, True), (8, True)], ids=str)
def case(request):
    width, weighted = request.param
    rng = np.random.default_rng(0)
    dense = (rng.random((N, N)) < 0.05) * (rng.random((N, N)) if weighted else 1.0)
    return SimpleNamespace(
        A=dense,
        rows=Rows(sparse.csr_array(dense), np.arange(N), weighted),
        group=rng.integers(M, size=N),
        like=(0.0,) * width,
        W=width,
        random=lambda *shape: rng.random(shape),
    )


def test_products(case):
    field, out = case.random(N, case.W), case.random(N, case.W)
    kernels.gather(0, N, case.rows.arrays, field, out, case.like)
    assert out == pytest.approx(case.A @ field, rel=1e-14)
    assert case.rows @ field[:, 0].copy() == pytest.approx(out[:, 0], rel=1e-14)
    assert group_sums(field.T, case.group, M) == pytest.approx(field.T @ np.eye(M)[case.group])


def test_the_exponential_is_accurate_over_its_whole_range(case):
    z = np.r_[0, np.geomspace(1e-300, 1, 40), np.linspace(-20, 300, N - 43), 1e4, np.inf]
    out, nothing = np.empty((N, case.W)), np.zeros((N, case.W))
    kernels.survival(0, N, out, nothing, z, nothing, case.group, nothing[: case.W], case.like)
    assert out[:, 1] == pytest.approx(np.exp(-z), rel=1e-15, abs=1e-130)


def test_a_hazard_pass(case):
    informed, pressure, push = (case.random(size, case.W) for size in (N, N, M))
    start, unseeded, tableau = case.random(N), case.random(N), case.random(case.W, case.W)
    wanted = 1 - unseeded[:, None] * np.exp(
        -(start[:, None] + push[case.group] + case.A @ informed @ tableau)
    )
    change = np.abs(wanted - informed).max()
    data = case.rows.arrays, informed, pressure, start, push, case.group, unseeded, tableau
    kernels.hazard_pass(0, N, kernels.GATHER, *data, case.like)
    sizes = kernels.hazard_pass(0, N, kernels.UPDATE, *data, case.like)
    assert informed == pytest.approx(wanted, rel=1e-13)
    assert sizes == pytest.approx((change, wanted.max()))


def test_a_costate_pass_and_its_close(case):
    switching, pull, surviving = case.random(3, N, case.W)
    end, unseeded, start = case.random(3, N)
    tableau, weights, sums = case.random(case.W, case.W), case.random(case.W), np.zeros((M, case.W))
    drive = surviving * (case.A @ switching)
    for mode in (kernels.GATHER, kernels.UPDATE):
        data = case.rows.arrays, switching, pull, end, surviving, unseeded, tableau
        kernels.costate_pass(0, N, mode, *data, case.like)
    assert switching == pytest.approx(
        unseeded[:, None] * (end[:, None] + drive @ tableau), rel=1e-13
    )
    kernels.close_costates(
        start, sums, end, surviving, pull, switching, weights, case.group, case.like
    )
    assert start == pytest.approx(end + drive @ weights, rel=1e-13)
    assert sums == pytest.approx(np.eye(M)[case.group].T @ switching, rel=1e-13)


def test_an_implicit_pass_solves_a_decay_exactly(case):
    values, start, decays = case.random(1, N, case.W), case.random(1, N), case.random(1, N, case.W)
    tableau, weights = case.random(case.W, case.W) / case.W, case.random(case.W)
    end, damped = np.empty_like(start), np.array([True])
    given = values, start, end, -decays * values, decays, damped, tableau, weights
    kernels.implicit_pass(0, N, *given, np.zeros((2, 1)), case.like)
    assert values == pytest.approx(start[..., None] - (decays * values) @ tableau, abs=1e-13)
    assert end == pytest.approx(start - (decays * values) @ weights, abs=1e-13)
