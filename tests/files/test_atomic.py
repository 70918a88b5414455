"""No write over a user's file loses what it held."""

import pytest

from gridpool.errors import InputError
from gridpool.files.atomic import keeping_old
from gridpool.files.tables import write_table


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(path, text, **beside):
    said = []
    with keeping_old(path, said.append, along=[path.with_suffix(".map.pdf")]) as draft:
        draft.write_text(text)
        for suffix, content in beside.items():
            draft.with_suffix(f".{suffix}").write_text(content)
    return said


def test_each_different_old_file_is_kept_and_the_same_one_is_not(tmp_path):
    path = tmp_path / "v1.2.csv"
    assert write(path, "a") == write(path, "a") == []
    assert "v1.2.old-1.csv" in write(path, "b")[0]
    write(path, "c")
    assert held(tmp_path) == {"v1.2.csv": "c", "v1.2.old-1.csv": "a", "v1.2.old-2.csv": "b"}


def test_files_that_belong_together_are_kept_under_one_number(tmp_path):
    path = tmp_path / "l.csv"
    (tmp_path / "l.png").write_text("mine")
    (tmp_path / "l.map.pdf").write_text("map")
    write(path, "a", png="figure")
    write(path, "b", png="figure")
    assert held(tmp_path) == {
        "l.csv": "b",
        "l.png": "figure",
        "l.old-1.png": "mine",
        "l.old-2.csv": "a",
        "l.old-2.map.pdf": "map",
    }


def test_nothing_changes_if_the_draft_is_not_finished(tmp_path):
    write(tmp_path / "l.csv", "a")
    with pytest.raises(InputError), keeping_old(tmp_path / "l.csv") as draft:
        draft.write_text("b")
        raise InputError("No design was found.")
    assert held(tmp_path) == {"l.csv": "a"}


def test_workbooks_are_compared_by_their_content(tmp_path):
    (tmp_path / "l.xlsx").write_text("no workbook")
    for value in (1, 1, 2):
        with keeping_old(tmp_path / "l.xlsx") as draft:
            write_table(draft, [{"pool": value}])
    assert {path.name for path in tmp_path.iterdir()} == {"l.xlsx", "l.old-1.xlsx", "l.old-2.xlsx"}
