"""The series of replicates, which are independent of one another. All are handed out here.

The study's own replicates are series 0. No design is judged on a series that helped to choose it.
"""

_PILOTS, _SEARCHES = 100, 1000


def of_test(number: int) -> int:
    """For a candidate's interim tests, which count from 1."""
    return number


def of_pilot(number: int) -> int:
    return _PILOTS + number


def of_exploration(passes: int) -> int:
    """For a search's next simulation of a design that has had so many."""
    return _SEARCHES + passes


def of_candidate(number: int, series: int) -> int:
    """A search chooses each candidate in the light of those before, so each has series of its own.

    Candidates count from 1, and `series` is that of a test.
    """
    return _SEARCHES * (number + 1) + series
