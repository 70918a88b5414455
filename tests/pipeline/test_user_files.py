"""Whatever a user's code imports, or a parameter names, is in the key or named in a warning."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from conftest import QUICK, ROOT
from in_process import run, tables

from gridpool.pipeline.restoring import restore
from gridpool.pipeline.session import open_graph

DECODER = """
from pathlib import Path
{}
class D:
    def __init__(self, name=""):
        self.least = {}
    def decode(self, readings):
        return readings.two_weakest()[0] > self.least
"""
ON_PATH = "import sys\nsys.path.insert(0, str(Path(__file__).parents[1] / 'lib'))\n"


@pytest.fixture(autouse=True)
def as_a_new_process(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    forget_helpers()


def forget_helpers():
    for name in [name for name in sys.modules if name.startswith("helper")]:
        del sys.modules[name]
    sys.path_importer_cache.clear()


def write_study(here, head, least, name=""):
    here(DECODER.format(head, least), "models/mine.py")
    here(QUICK + f"decoders: {{kind: 'models/mine.py:D', name: '{name}'}}")


@pytest.mark.parametrize(
    ("head", "least", "name", "file", "text"),
    [
        (ON_PATH + "import helper", "helper.X", "", "lib/helper.py", "X = {}"),
        (ON_PATH + "from helpers.inner import X", "X", "", "lib/helpers/inner.py", "X = {}"),
        ("import helper", "helper.X", "", "on-pythonpath/helper.py", "X = {}"),
        ("", "float(Path(name, 'deep/x').read_text())", "data", "data/deep/x", "{}"),
        ("", "float((Path(__file__).parent / name).read_text())", "x.txt", "models/x.txt", "{}"),
    ],
)
@pytest.mark.slow
def test_w2_an_edit_to_what_it_reads_gives_new_tables(here, capsys, head, least, name, file, text):
    sys.path.append(str(Path("on-pythonpath").absolute()))
    write_study(here, head, least, name)
    found = []
    for value in (0.1, 0.7):
        here(text.format(value), file)
        forget_helpers()
        open_graph(ROOT, ["study.yaml"], [], main=True)
        assert "warning" not in capsys.readouterr().err
        forget_helpers()
        said = run()
        found.append(tables()["rates.csv"])
    assert found[0] != found[1] and f"{Path(file).name} changed" in said


def test_a_new_file_in_a_named_folder_counts(here):
    write_study(here, "", "0", "data")
    here("1", "data/a")
    run()
    here("2", "data/b")
    assert "2 to run of 2" in run()


@pytest.mark.parametrize(
    ("head", "least", "named"),
    [
        ("", "float(Path('lib/secret.txt').read_text())", "lib/secret.txt"),
        (ON_PATH + "import importlib", "importlib.import_module('helper').X", "lib/helper.py"),
        ("def later():\n    import not_yet_there", "0", "not_yet_there"),
    ],
)
def test_what_cannot_be_followed_is_named(here, capsys, head, least, named):
    here("0.1", "lib/secret.txt")
    here("X = 0.1", "lib/helper.py")
    write_study(here, head, least)
    open_graph(ROOT, ["study.yaml"], [], main=True)
    (warning,) = capsys.readouterr().err.splitlines()
    assert named in warning and "will not make the results outdated" in warning


def test_a_folder_too_large_to_follow_is_named(here, capsys, monkeypatch):
    monkeypatch.setattr("gridpool.pipeline.user_files._MOST_FILES", 1)
    write_study(here, "", "0", "data")
    for name in "ab":
        here("1", f"data/{name}")
    open_graph(ROOT, ["study.yaml"], [], main=True)
    assert "data is too large to follow" in capsys.readouterr().err


def test_the_record_holds_a_helper_from_another_folder(here):
    write_study(here, ON_PATH + "import helper", "helper.X")
    here("X = 0.3", "lib/helper.py")
    run()
    first, record = tables(), Path("results/study/provenance.json")
    assert "X = 0.3" in json.loads(record.read_text())["sources"].values()
    shutil.rmtree("lib")
    forget_helpers()
    study = restore(record)
    shutil.rmtree("results")
    run(study)
    assert tables() == first
