"""Whatever a user's code imports or reads, and whatever a parameter names, is in the key."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from conftest import QUICK
from in_process import graph_of, run, tables

import gridpool
from gridpool.errors import InputError
from gridpool.pipeline.records import restore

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


def write_study(here, head, least, name="", more=""):
    here(DECODER.format(head, least), "models/mine.py")
    here(QUICK + f"decoders: {{kind: 'models/mine.py:D', name: '{name}'}}\n{more}")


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
def test_an_edit_to_what_it_reads_gives_new_tables(here, head, least, name, file, text):
    sys.path.append(str(Path("on-pythonpath").absolute()))
    write_study(here, head, least, name)
    found = []
    for value in (0.1, 0.7):
        here(text.format(value), file)
        forget_helpers()
        said = run()
        found.append(tables()["rates.csv"])
    assert found[0] != found[1] and f"{name or Path(file).name} changed" in said


def test_a_new_file_in_a_named_folder_counts(here):
    write_study(here, "", "0", "data")
    here("1", "data/a")
    run()
    here("2", "data/b")
    assert "2 to run of 2" in run()


@pytest.mark.parametrize(
    ("head", "least", "file", "text"),
    [
        ("", "float(Path('lib/x.txt').read_text())", "lib/x.txt", "{}"),
        ("X = float(Path('x.txt').read_text())", "X", "x.txt", "{}"),
        ("", "float(Path(__file__).with_name('.x').read_text())", "models/.x", "{}"),
        (ON_PATH, "__import__('helper').X", "lib/helper.py", "X = {}"),
    ],
)
def test_a_file_that_it_opens_by_a_name_of_its_own_is_in_the_key(here, head, least, file, text):
    write_study(here, head, least)
    keys = []
    for value in (0.1, 0.7, 0.1):
        here(text.format(value), file)
        forget_helpers()
        keys.append(graph_of().simulations[0].key)
    assert keys[0] == keys[2] != keys[1]


def test_a_file_that_an_inherited_method_opens_is_in_the_key(here):
    here(DECODER.format("", "float(Path('x.txt').read_text())"), "lib/helper.py")
    here(f"from pathlib import Path\n{ON_PATH}import helper\nclass D(helper.D): pass", "a/mine.py")
    here(QUICK + "decoders: a/mine.py:D")
    here("0.1", "x.txt")
    assert [*graph_of().simulations[0].dependencies.data] == ["./x.txt"]


READS_SENSITIVITY = """
from pathlib import Path
class Assay:
    errors_are_local = True
    def read(self, loads, rng):
        top = loads.max(axis=0)
        return top * (rng.random(top.shape) < float(Path("sens.txt").read_text()))
"""
DORFMAN = """
replicates: 100
grid: {n: 4, p: 0.4, K: 1}
schemes: dorfman
assay: mine.py:Assay
certify: false
keep_inputs: true
"""


def test_a_file_that_a_method_reads_gives_its_own_rates_and_is_restored(here, monkeypatch):
    here(READS_SENSITIVITY, "mine.py")
    here(DORFMAN)
    for sensitivity in (0.99, 0.8):
        here(str(sensitivity), "sens.txt")
        run()
        rates = gridpool.load("results/study").rates.iloc[0]
        assert rates["fn_rate"] == pytest.approx(1 - sensitivity**2, abs=4 * rates["fn_se"])
    second = tables()
    with pytest.raises(InputError, match=r"sens\.txt: .* has changed since"):
        restore(*Path("results/study/history").iterdir())
    here("", "elsewhere/empty")
    monkeypatch.chdir("elsewhere")
    run(restore(Path("../results/study")))
    assert tables() == second


@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_file_that_only_a_job_reads_is_refused(project, threads):
    project.write("0.1", "late.txt")
    project.write("class D:\n def decode(s, r):\n  if r.design.n_items > 30: open('late.txt')\n"
                  "  return r.suspects()", "mine.py")  # fmt: skip
    project.write(QUICK.replace("[5, 9]", "5").replace("50", "50000") + "decoders: mine.py:D")
    printed = project.make_tables("--set-threads", f"simulate_shard={threads}", fails=True)
    assert "late.txt, which it did not" in printed
    assert not list(project.folder.glob("results/study/shards/*"))


def test_a_folder_too_large_to_follow_is_refused(here, monkeypatch):
    monkeypatch.setattr("gridpool.pipeline.dependencies._MOST_FILES", 1)
    write_study(here, "", "0", "data")
    for name in "ab":
        here("1", f"data/{name}")
    with pytest.raises(InputError, match="data is past the limit"):
        graph_of()


def test_the_record_holds_a_helper_from_another_folder(here):
    write_study(here, ON_PATH + "import helper", "helper.X", more="keep_inputs: true")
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
