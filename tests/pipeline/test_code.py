"""An edit that can change a number changes the hash of the code, and most others do not."""

import sys
from importlib import import_module
from pathlib import Path

import pytest
from in_process import graph_of, run_step

from gridpool.pipeline import code
from gridpool.pipeline.dependencies import Dependencies

#: The job imports `used` from gridpool.a, and nothing else.
LIBRARY = {
    "__init__": "",
    "a": """from gridpool.b import TABLE, register
from gridpool.c import unused
from .d import relative
LOW, HIGH = 1, 2
SCALE = LOW
LOW = 5
def used():
    from gridpool import e
    return TABLE["x"] * SCALE + relative() + e.lazy() + max(1, 2)
def beside():
    return unused()
""",
    "b": "TABLE = {'x': 1}\ndef register(f):\n    TABLE['x'] = f()\n",
    "c": "from gridpool import b\nA, B = 1, 2\ndef unused():\n    return A\n",
    "d": "def relative():\n    return 1\n",
    "e": "def lazy():\n    return 1\n",
}


@pytest.mark.parametrize(
    ("module", "old", "new", "counts"),
    [
        ("a", "SCALE = LOW\nLOW = 5", "LOW = 5\nSCALE = LOW", True),
        ("a", "1, 2\nSCALE", "3, 2\nSCALE", True),
        ("a", "", "def max(*values): return 0\n", True),
        ("a", "", "@register\ndef two(): return 2\n", True),
        ("a", "", "_ = register(beside)\n", True),
        ("a", "", "OLD = TABLE.pop('x')\ndef other(): return OLD\n", True),
        ("a", "", "if LOW:\n    def used(): return 0\n", True),
        ("c", "", "b.TABLE['x'] = 2\n", True),
        ("d", "1", "2", True),
        ("e", "1", "2", True),
        ("__init__", "", "import numpy\nnumpy.seterr(all='raise')\n", True),
        ("a", "return unused()", "return 2 * unused()", False),
        ("a", "", "_SIZE = beside()\nclass New:\n    size = _SIZE\n", False),
        ("b", "", "FOR_OTHERS = 1\n", False),
        ("c", "1, 2", "3, 4", False),
        ("c", "", "if A > B:\n    raise TypeError\n", False),
    ],
)
def test_which_edits_count(here, tmp_path, monkeypatch, module, old, new, counts):
    def hashes(sources):
        for name, source in sources.items():
            here(source, f"gridpool/{name}.py")
        reach = code.Reach()
        reach.follow(code.Import("gridpool.a", 0, "used"))
        return {path: code.code_hash(path, names) for path, names in reach.names.items()}

    monkeypatch.setattr(code, "LIBRARY", tmp_path)
    assert old in LIBRARY[module]
    edited = LIBRARY[module].replace(old, new) if old else LIBRARY[module] + new
    assert (hashes(LIBRARY) != hashes(LIBRARY | {module: edited})) == counts


STUDIES = [
    "grid: {n: 5, L: 2, K: 5, p: 0.05}\ndecoders: [retest, definite, posterior, scomp]\n"
    "schemes: [grid, {kind: bernoulli, items: 20, pools: 9, density: 0.2}, halving]",
    "grid: {n: 5, L: 2, p: 0.05}\nloads: {kind: ct_file, path: ct.csv}\nassay: qpcr\n"
    "population: risk\ndecoders: posterior\n"
    "schemes: [{kind: by_risk, items: 250}, {kind: deconvolution, group: 3, items: 50}]",
    "grid: {n: {auto: true, from: 4, to: 7}, L: 2, K: 5, p: 0.05}\nschemes: [rectangle, dorfman]\n"
    "decoders: {kind: posterior, threshold: auto}",
]


@pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
@pytest.mark.parametrize("study", STUDIES)
def test_every_function_that_a_job_calls_is_in_its_key(here, monkeypatch, study):
    monkeypatch.setattr("gridpool.simulation.rivals._MEZARD_POSITIVES", 100)
    monkeypatch.setattr("gridpool.simulation.rivals._POOLS", 100)
    here("ct\n21\n30\n", "ct.csv")
    here(study + "\nreplicates: 4\ncertify: {budget: 5e3}\nlimits: {epsilon: 0.9, eta: 0.5}")
    graph = graph_of()
    monkeypatch.setattr(Dependencies, "check_files", lambda _: None)  # which shapes no result
    # Two jobs share this module. The bodies of the classes that it imports would count as calls.
    import_module("gridpool.results.tabulation")
    for step in graph.steps.values():
        if step.rule in ("plot_figures", "record_provenance"):
            continue
        counted = {file.path: file.names for file in step.dependencies.code.values()}
        called = functions_called(run_step, graph, step)
        assert len(called) > 10
        assert not {(path, name) for path, name in called if name not in counted.get(path, ())}


def functions_called(function, *arguments):
    """The file and the top-level name of each one that can shape a result."""
    seen = set()
    sys.setprofile(lambda frame, event, _: event == "call" and seen.add(frame.f_code))
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    called = {(Path(one.co_filename), one.co_qualname.partition(".")[0]) for one in seen}
    return {
        (path, name)
        for path, name in called
        if path.is_relative_to(code.LIBRARY / "gridpool")
        and path.parent.name != "pipeline"
        and not name.startswith("<")
    }


def test_what_is_kept_of_a_parsed_module_never_outlives_an_edit_or_damage(tmp_path):
    def hash_in_a_new_process():
        code._kept_or_parsed.cache_clear()
        return code.code_hash(path, {"A"})

    path = tmp_path / "a.py"
    path.write_text("A = 1\n")
    first = hash_in_a_new_process()
    assert hash_in_a_new_process() == first
    (kept,) = tmp_path.glob("__pycache__/*")
    kept.write_bytes(kept.read_bytes().replace(b"A = 1", b"A = 3"))
    assert hash_in_a_new_process() == first
    path.write_text("A = 2\n")
    assert hash_in_a_new_process() != first
