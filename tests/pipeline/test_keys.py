"""A key holds all that shapes a count, and nothing else."""

import json
import os
import sys
from pathlib import Path

import pytest
from conftest import QUICK, ROOT, TINY
from in_process import plan_of, run

from gridpool.errors import InputWarning
from gridpool.pipeline.meaning import meaning_of
from gridpool.pipeline.plan import Plan


@pytest.fixture
def keys(catalogue_from):
    return lambda text: set(Plan(catalogue_from(text), ROOT).paths("simulate_shard"))


def names(paths):
    return {path.name for path in paths}


def test_only_what_shapes_the_numbers_is_in_a_shards_key(keys):
    same = ["name: other", "limits: {eta: 0.5}", "figures: {rule: exact}", "seed: 2020.0"]
    assert all(names(keys(TINY + line)) == names(keys(TINY)) for line in same)
    changed = [TINY + "seed: 1", TINY + "decoders: comp", TINY.replace("50", "51")]
    assert not any(keys(text) & keys(TINY) for text in changed)


def test_more_replicates_reuse_the_full_parts(keys):
    study = "grid: {n: 5, p: 0.1, K: 5}\nreplicates_per_job: 10000\nreplicates: "
    assert len(keys(study + "30000") & keys(study + "50000")) == 2


def test_no_job_is_idle_and_the_run_says_why_there_are_fewer(keys):
    study = "grid: {n: [7, %d], p: 0.1, K: 5}\nreplicates: 2000\nreplicates_per_job: 100"
    with pytest.warns(InputWarning, match="2,000 at a time"):
        assert (len(keys(study % 13)), len(keys(study % 47))) == (1, 10)


def test_own_code_its_neighbours_and_its_data_are_in_the_key(keys, here):
    here(
        "import neighbour_of_mine\nclass D:\n    def __init__(self, files): pass\n"
        "    def decode(self, readings): return 1\n",
        "mine.py",
    )
    here("X = 1\n", "neighbour_of_mine.py")
    here("ct\n21\n", "ct.csv")
    here("1", "deep.txt")
    study = "grid: {p: 0.1}\nloads: {kind: ct_file, path: ct.csv}\n"
    study += "decoders: {kind: 'mine.py:D', files: [{a: deep.txt}]}"
    seen = [keys(study)]
    for path in map(Path, ["mine.py", "neighbour_of_mine.py", "ct.csv", "deep.txt"]):
        before = path.stat()
        path.write_text(path.read_text().replace("1", "2"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert keys(study) not in seen
        seen.append(keys(study))


def test_the_order_of_a_mapping_counts_for_an_own_class_alone(keys, here):
    here("class D:\n    def __init__(self, **any): pass\n    def decode(self, r): ...", "mine.py")
    for form in ("{kind: 'mine.py:D', weights: {%s}}", "{kind: 'mine.py:D', %s}"):
        one, other = (TINY + "decoders: " + form % order for order in ("a: 1, b: 2", "b: 2, a: 1"))
        assert keys(one) != keys(other)
    orders = ("threshold: 0.3, prevalence: 0.1", "prevalence: 0.1, threshold: 0.3")
    one, other = (keys(TINY + f"decoders: {{kind: posterior, {order}}}") for order in orders)
    assert one == other


@pytest.mark.parametrize(
    ("name", "before", "after", "same"),
    [
        ("a.py", "def f(x): return x+1", '"Doc."\ndef f(\n x,\n):\n "D"\n return (x + 1) #', True),
        ("a.py", "class A: pass", 'class A:\n    """Doc."""', True),
        ("a.py", "X = 'a'", 'X = "a"', True),
        ("a.py", "X = 1", "X = 1.0", False),
        ("a.py", "X = '# a'", "X = '# b'", False),
        ("a.py", "if a:\n b()\n c()", "if a:\n b()\nc()", False),
        ("a.smk", "rule a:\n  threads: 1\n", "# why\nrule a:\n\n    threads:  1\n", True),
        ("a.smk", "rule a:\n  threads: 1\n", "rule a:\n  threads: 2\n", False),
    ],
)  # fmt: skip
def test_what_a_file_means(here, name, before, after, same):
    here(before, name)
    first = meaning_of(Path(name))
    here(after, name)
    assert (meaning_of(Path(name)) == first) == same


#: Appends a line to each file in turn, and prints which studies' shards that outdates.
PROBE = """
import json, sys
from pathlib import Path
from gridpool.pipeline.plan import Plan
from gridpool.study.cataloguing import catalogue_of
from gridpool.study.studyfile import load_study

HOME = Path("checkout").absolute()
studies = [load_study([f"{name}.yaml"]) for name in ("plain", "file", "own")]
def keys():
    return {s.name: Plan(catalogue_of(s), HOME).paths("simulate_shard") for s in studies}
before, found = keys(), []
for name, line in json.loads(sys.argv[1]):
    path = Path("checkout", name)
    text = path.read_text()
    path.write_text(text + line)
    found.append(" ".join(study for study, now in keys().items() if now != before[study]))
    path.write_text(text)
print(json.dumps(found))
"""


def test_which_edits_to_gridpool_outdate_which_studies(project):
    project.own_checkout()
    project.write(TINY, "plain.yaml")
    project.write("grid: {p: 0.1}\nloads: {kind: ct_file, path: ct.csv}", "file.yaml")
    project.write("ct\n21\n", "ct.csv")
    project.write(TINY + "decoders: mine.py:D", "own.yaml")
    project.write("from gridpool import exact_rates\nclass D:\n def decode(s, r): ...", "mine.py")
    edits = {
        ("src/gridpool/model/loads.py", "# a comment\n"): "",
        ("src/gridpool/model/loads.py", "X = 1\n"): "plain file own",
        ("src/gridpool/files/tables.py", "X = 1\n"): "file",
        ("src/gridpool/theory/exact.py", "X = 1\n"): "own",
        ("src/gridpool/model/decoders/belief_binned.py", "X = 1\n"): "",
        ("src/gridpool/figures/style.py", "X = 1\n"): "",
        ("workflow/rules/simulate.smk", "# a comment\n"): "",
        ("workflow/rules/simulate.smk", "X = 1\n"): "plain file own",
    }
    printed = project.call(sys.executable, "-c", PROBE, json.dumps(list(edits)))
    assert dict(zip(edits, json.loads(printed), strict=True)) == edits


def test_a_run_says_which_file_setting_or_package_outdated_its_shards(here, monkeypatch):
    here("class D:\n def decode(s, r): return r.two_weakest()[0] > 0", "mine.py")
    here(QUICK + "decoders: mine.py:D")
    run()
    assert "  setting seed: 2020 → 7\n" in run("study.yaml", "seed=7", stop_after=0)
    here("class D:\n def decode(s, r): return r.two_weakest()[0] > 0.5", "mine.py")
    assert "because:\n  code mine.py changed" in run(stop_after=0)
    monkeypatch.setattr("gridpool.pipeline.ingredients._version", lambda package: "99")
    assert "→ 99" in run(stop_after=0).partition("package numpy: ")[2]
    assert plan_of().ingredients.versions["numpy"] == "99"
