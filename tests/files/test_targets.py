"""Readings of different targets are never merged, whatever tells them apart."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpool.errors import InputError
from gridpool.files.exports.targets import read_ct_column

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")


@settings(max_examples=40)
@given(
    st.sampled_from(["Sample", "Patient ID", "Donor"]),
    st.sampled_from(["Target", "Assay Name", "Mix", "Filter set", "Zielgen"]),
    st.sampled_from([",", ";", "\t"]),
    st.integers(2, 6),
    st.permutations(range(3)),
)
def test_any_column_of_words_may_hold_the_targets(saved, ids, targets, separator, count, order):
    rows = [(ids, targets, "Ct")]
    for number in range(count):
        rows += [(f"k{number}", "virus", f"3{number}"), (f"k{number}", "host", f"2{number}")]
    path = saved("\n".join(separator.join(row[at] for at in order) for row in rows))
    with pytest.raises(InputError, match="several targets"):
        read_ct_column(path)
    assert read_ct_column(path, target="Virus") == list(range(30, 30 + count))


@pytest.mark.parametrize(
    ("content", "target"),
    [
        ("Sample,Mix,Ct\nk1,virus,30\nk1,host,20\nk2,virus,31\n", "virus"),
        ("Sample,Ct\nk1,30\nk2,31\n\nSample,Ct\nk1,20\nk2,21\n", "table 1"),
        ("FAM\nWell,Ct\nA1,30\nA2,31\nHEX\nWell,Ct\nA1,20\nA2,21\n", "FAM"),
        ("Sample,Gene,Ct\nk1,ge\u0301ne,30\nk2,géne.,31\nk1,host,20\n", "géne"),
        ("Sample,Gene,Ct\nk1,CD4+,30\nk2,CD4+,31\nk1,CD4-,20\n", "CD4+"),
    ],
)
def test_the_target_is_asked_for_and_then_read(saved, content, target):
    with pytest.raises(InputError, match="several targets"):
        read_ct_column(saved(content))
    assert read_ct_column(saved(content), target=target) == [30, 31]


@pytest.mark.parametrize(
    "content",
    [
        "Sample,Operator,Ct\nk1,ann,30\nk2,bob,31\nk3,ann,32\nk4,bob,33\n",
        "Sample,Rep,Ct\nk1,a,30\nk1,b,31\nk2,a,32\nk2,b,33\n",
        "Sample,Spot,Ct\nk1,A1,30\nk1,A2,31\nk2,A3,32\nk2,A4,33\n",
        "Sample,Remark,Ct\nk1,bubble,30\nk1,,31\nk2,,32\nk2,bubble,33\n",
        "Sample,Ct\nk1,30\nk2,31\n\nSample,Ct\nk3,32\nk4,33\n",
    ],
)
def test_replicates_remarks_and_pages_are_no_targets(saved, content):
    assert read_ct_column(saved(content)) == [30, 31, 32, 33]
