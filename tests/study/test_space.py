"""The designs that a search may visit."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridpool.study.catalogue import catalogue_of
from gridpool.study.schema import validate
from gridpool.study.values import Auto, values_between


@given(st.integers(-50, 5000), st.integers(0, 10**6), st.sampled_from([None, 3, 48]), st.booleans())
def test_an_axis_runs_from_bound_to_bound_in_order(low, length, most, is_whole):
    bounds = Auto(low, low + length) if is_whole else Auto(low / 6000, (low + length) / 6000)
    values = values_between(bounds, most)
    assert (values[0], values[-1]) == bounds and list(values) == sorted(set(values))
    assert all(isinstance(value, int) == is_whole for value in values)
    assert len(values) <= (most or 3000)


@given(st.integers(3, 200), st.integers(6, 400), st.sampled_from([1.02, 1.2, 2]))
def test_starts_and_neighbours_are_other_designs_within_the_bounds(low, length, ratio):
    grid = {"n": {"auto": True, "from": low, "to": low + length}, "L": "auto", "p": 0.02, "K": 5}
    (space,) = catalogue_of(validate({"grid": grid}, "study", Path())).spaces()
    start = space.starts(0.02)[0]
    neighbours = list(space.neighbours(start, ratio))
    assert neighbours and start not in neighbours
    for point in (start, *neighbours):
        design = space.scheme(point).build()
        assert low <= design.n <= low + length and design.n > design.L


@pytest.mark.parametrize(
    "typed",
    [
        {"directions": "auto", "group": "auto"},
        {"n": {"auto": True, "from": 2, "to": 1000}, "group": "auto", "directions": "auto"},
        {"group": "auto", "directions": "auto", "items": 10_000},
    ],
)
def test_the_order_of_keys_and_a_default_that_is_written_out_do_not_change_the_search(typed):
    def visited(parameters):
        study = {"grid": {"n": "auto", "p": 0.02, "K": 5}, "decoders": "posterior"}
        study["schemes"] = {"kind": "deconvolution", **parameters}
        (space,) = catalogue_of(validate(study, "study", Path())).spaces()
        starts = space.starts(0.02)
        points = [*starts, *space.neighbours(starts[0], 1.4)]
        return [{"items": 10_000} | space.numbers(point) for point in points]

    assert visited(typed) == visited({"group": "auto", "directions": "auto"})
