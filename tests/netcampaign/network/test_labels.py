import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from netcampaign.network import labels


def test_natural_order_spans_numbers_text_and_tuples():
    wanted = [-3, "1.5", "007", 7, "9", 10, "a", "n2", "n10", (0, 2), (0, 10), frozenset({1})]
    shuffled = random.Random(0).sample(wanted, len(wanted))
    assert sorted(shuffled, key=labels.sort_key) == wanted


def test_numbers_and_their_text_rank_alike():
    numbers = [10, -2, 9, 100, 0, 2**70]
    for given_as in (numbers, list(map(str, numbers))):
        assert labels.ranks(given_as).tolist() == [3, 0, 2, 4, 1, 5]
    assert labels.ranks(list(np.array([10, 9]))).tolist() == [1, 0]


@given(st.lists(st.text("0179a.-B ", max_size=5), unique=True, min_size=1, max_size=30))
def test_the_quick_order_is_that_of_the_key(texts):
    assert [texts[k] for k in labels.order(texts)] == sorted(texts, key=labels.sort_key)


def test_a_number_finds_its_text_and_back_but_not_with_leading_zeros():
    index = {"0": 0, 7: 1, "1": 2, 1: 3}
    found = labels.positions(index, [0, "7", "007", 1, "1", np.int64(0), [], "x"])
    assert found.tolist() == [0, 1, -1, 3, 2, 0, -1, -1]
