"""The numbers of the independent series of random replicates, for pilots, exploration and tests.

All are handed out here.

The study's own replicates are series 0. No design is judged on a series that helped to choose it.
"""

OF_THE_STUDY = 0
_PILOTS, _SEARCHES = 100, 1000

#: For a winner's rates in a scenario that played no part in choosing it.
OF_FURTHER_SCENARIOS = _SEARCHES - 1


def of_test(number: int) -> int:
    """For a candidate's interim tests, which count from 1."""
    return number


def of_pilot(number: int) -> int:
    return _PILOTS + number


def of_exploration(level: int, is_first: bool) -> int:
    """For about 2 ** level items of a design that a search explores.

    A design's first sample is as large as its second, and so needs a series of its own. The series
    go by size, so that searches with other limits or budgets ask for the same replicates.
    """
    return _SEARCHES + 2 * level + is_first


def of_candidate(number: int, series: int) -> int:
    """A search chooses each candidate in the light of those before, so each has series of its own.

    Candidates count from 1, and `series` is that of a test.
    """
    return _SEARCHES * (number + 1) + series
