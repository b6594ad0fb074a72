import numpy as np
import pytest

from experiments.made_up_logs import slowly_varying
from jda.readings.summary import faults, named_faults


def rows_with(*changes):
    rows = slowly_varying(np.random.default_rng(0), 4000)
    for start, column, values in changes:
        rows[start : start + len(values), column] = values
    return rows


def marked(rows):
    return [np.argwhere(marks).tolist() for marks in faults(rows)]


def test_wild_and_stray_rows_are_told_apart_and_named():
    rows = rows_with((10, 0, [-999]))
    rows[20, 1] += 2.2 * np.sign(-rows[20, 1])
    assert marked(rows) == [[[10, 0]], [[20]]]
    named = named_faults(rows, "ab", np.arange(4000), *faults(rows))
    assert named == [(11, "a", -999), (21, "b", rows[20, 1])]


def test_frequent_disagreement_is_not_a_fault():
    rows = rows_with()
    rows[::100] = np.array([1.5, -1.5]) + rows[::100] / 10
    assert marked(rows) == [[], []]


@pytest.mark.parametrize(
    "flood",
    [[12, 30, 70, 40, 20, 9], [300, 150, 70, 40], [40, 380, 80, 15], [20, 900, 500, 200, 11]],
    ids=["gradual", "sudden", "steep", "with feet"],
)
def test_a_flood_in_one_column_is_kept(flood):
    rows = rows_with((500, 0, flood))
    assert marked(rows) == marked(rows[:, :1]) == [[], []]


def test_a_peak_of_one_row_is_kept_if_the_other_column_shares_it():
    assert marked(rows_with((500, 0, [60]), (500, 1, [45]))) == [[], []]


@pytest.mark.parametrize(
    ("changes", "wild"),
    [
        ([(500, 0, [85] * 4)], [[500, 0], [501, 0], [502, 0], [503, 0]]),
        ([(500, 0, [85]), (500, 1, [85])], [[500, 0], [500, 1]]),
        ([(500, 0, [12, 30, 70, 1e6, 40, 20, 9])], [[503, 0]]),
        ([(500, 0, [85, 1e6, -999])], [[500, 0], [501, 0], [502, 0]]),
    ],
    ids=["stuck", "in every column", "within a flood", "in a burst"],
)
def test_faults_do_not_pass_for_floods(changes, wild):
    assert marked(rows_with(*changes)) == [wild, []]
