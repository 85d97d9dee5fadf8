import dask.array as da
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from reproc.lazy.folding import Cutout, Fold, Job, Part, fold, fold_states
from reproc.lazy.tiles import even_chunks, spans

GROUPS = 5


def join(shape, slots, *states):
    """Joining letters shows any frame that is lost, repeated or out of order."""
    joined = np.full(shape, "", object)
    for rows, state in zip(slots, states, strict=True):
        for row, letters in zip(rows, state, strict=True):
            if row >= 0:
                joined[row] += letters
    return joined


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-1, GROUPS - 1), min_size=1, max_size=26),
    st.integers(1, 4),
    st.integers(1, GROUPS),
    st.integers(2, 4),
)
def test_each_group_gets_its_rows_once_and_in_order(groups, rows, slab, fan_in):
    letters = np.array([[chr(97 + n), chr(65 + n)] for n in range(len(groups))], object)
    how, groups = Fold("join", np.asarray, join, fan_in=fan_in), np.array(groups)
    chunks = (even_chunks(GROUPS, slab), (1, 1))
    (result,) = fold_states(how, [da.from_array(letters, (rows, 2))], groups, chunks, [object])
    expected = [["".join(column) for column in letters[groups == n].T] for n in range(GROUPS)]
    assert result.compute(scheduler="sync").tolist() == expected


ADDED = []


def noted(block):
    ADDED.append("".join(block))
    return block


def test_a_part_that_feeds_two_chunks_is_added_once_and_a_lone_one_takes_the_shortcut():
    letters = da.from_array(np.array(list("abcde"), object), ((2, 1, 2),))
    parts = [
        Part(groups, [Job([Cutout(letters, (span,))])])
        for groups, span in zip([[0, 1], [1], [3, 4]], spans(letters.chunks[0]), strict=True)
    ]
    how = Fold(
        "join",
        noted,
        join,
        finish=lambda groups: lambda state: state + str(groups.start),
        shortcut=lambda _: lambda block: block + "!",
    )
    (result,) = fold(how, parts, ((1, 1, 1, 2),), [object])
    assert result.compute(scheduler="sync").tolist() == ["a0", "bc1", "2", "d!", "e!"]
    assert sorted(ADDED) == ["ab", "c"]
