import threading

import pytest

from spca_mpi.runtime.threads import Team


def test_parts_run_side_by_side_and_answer_in_order():
    meeting = threading.Barrier(4, timeout=30)

    def task(part):
        meeting.wait()
        return part**2

    assert Team(4).map(task, 4) == [0, 1, 4, 9]


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_in_a_part_is_raised_and_the_team_goes_on(failing):
    with pytest.raises(ZeroDivisionError):
        Team(3).map(lambda part: 1 / (part - failing), 3)
    assert Team(3).map(str, 3) == ["0", "1", "2"]


@pytest.mark.timeout(30)
def test_parts_may_have_parts_of_their_own():
    team = Team(40)  # more than any earlier test has started
    meeting = threading.Barrier(team.size, timeout=20)

    def outer(part):
        meeting.wait()
        return sum(team.map(lambda inner: part * inner, 3))

    assert team.map(outer, team.size) == [3 * part for part in range(team.size)]


@pytest.mark.parametrize("size", [1, 2, 7])
@pytest.mark.parametrize("length", [0, 1, 5, 1000])
@pytest.mark.parametrize("entries", [0, 450_000, 1e9])
def test_slices_cover_the_range_once_and_the_callers_is_the_longest(size, length, entries):
    parts = Team(size).split(lambda part: range(length)[part], length, entries)
    assert [place for part in parts for place in part] == list(range(length))
    assert len(parts[0]) + 1 >= max(map(len, parts))
