"""Nothing that a release offered has gone or changed."""

import pytest
from compatibility import surface

import netcampaign as nc


def test_every_released_name_argument_flag_key_and_file_is_still_there():
    listed = surface.LIST.read_text("utf-8").splitlines()
    assert len(listed) > 1000
    assert surface.broken(listed, surface.facts()) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (nc.Error, True),
    ],
)
def test_an_addition_passes_and_a_break_does_not(later, breaks):
    listed = surface.named("f", lambda a, b=1, *, c=2: 0)
    assert bool(surface.broken(listed, set(surface.named("f", later)))) == breaks
