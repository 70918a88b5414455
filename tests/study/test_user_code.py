import warnings

import numpy as np
import pytest

from gridpool import Grid, exact_rates, simulate
from gridpool.errors import InputError, InputWarning
from gridpool.model import Ideal, Paper, Uniform


@pytest.fixture
def own(tmp_path):
    def name(source):
        (tmp_path / "mine.py").write_text(source)
        return f"{tmp_path / 'mine.py'}:Mine"

    return name


@pytest.mark.parametrize(
    ("role", "source", "message"),
    [
        ("loads", "x = (\n", "mine.py, line 1: SyntaxError"),
        ("loads", "\nimport no_such_module", "mine.py, line 2: ModuleNotFoundError"),
        ("loads", "class Mime: ...", "Did you mean 'Mime'?"),
        ("loads", "class Mine: ...", "needs a method `draw`"),
        ("loads", "class Mine:\n def draw(s, rng, size):\n  return 1 / 0", "line 3: ZeroDivision"),
        (
            "loads",
            "class Mine:\n def draw(s, rng, size): return [0] * size",
            "line 2: Mine.draw must",
        ),
        (
            "loads",
            "class Mine:\n def draw(s): ...",
            "line 2: Mine.draw must take (self, rng, size)",
        ),
        (
            "loads",
            "class Mine:\n def __init__(s, a): ...\n def draw(s, r, n): ...",
            "argument: 'a'",
        ),
        ("assay", "class Mine:\n def read(s, x, rng): return x.max(1)", "line 2: Mine.read must"),
        ("assay", "class Mine:\n def read(s, x, rng): return x[0] - 1", "readings of 0 or more"),
        ("assay", "class Mine:\n def read(s, x, rng): x *= 2", "read-only"),
        ("population", "class Mine:\n def draw(s, r, shape, p): return r.random(shape)", "boolean"),
        ("population", "class Mine:\n def draw(s, r, x, p): return r.random(x) < p / 2", "be p"),
        ("schemes", "class Mine: ...", "derive it from gridpool.model.Design"),
        ("schemes", "class Mine:\n def run(s, bench): ...", "n_items must be a whole number"),
        ("schemes", "class Mine:\n n_items = 5\n def run(s, b): b.read_singly(1)", "line 3: Value"),
        ("decoders", "class Mine:\n def decode(s, r): return r.values > 0", "a boolean array"),
        ("decoders", "class Mine:\n def decode(s, r): r.values[0] = 0", "read-only"),
    ],
)
def test_a_fault_points_at_the_users_line(own, role, source, message):
    with pytest.raises(InputError) as refusal:
        simulate(7, 3, 0.3, **{role: own(source)})
    assert message in str(refusal.value)


def test_a_fault_in_a_worker_points_at_the_users_line(own):
    kind = own(
        "class Mine:\n    def decode(self, readings):\n        assert readings.design.n < 7\n"
        "        return readings.two_weakest()[0] > 0"
    )
    with pytest.raises(InputError, match=r"mine\.py, line 3: AssertionError"):
        simulate([5, 7], 3, 0.1, 5, decoders=kind, workers=2)


def test_parameters_arrive_typed_and_clashing_columns_get_a_prefix(own):
    kind = own(
        "from __future__ import annotations\nfrom dataclasses import dataclass\n"
        "@dataclass\nclass Mine:\n    p: float\n    count: int\n    on: bool\n    word: str\n"
        "    def draw(self, rng, size):\n"
        "        assert (type(self.count), self.on, self.word) == (int, True, 'abc')\n"
        "        return 1 + (rng.random(size) < self.p)"
    )
    loads = {"kind": kind, "p": ["50%", "1"], "count": "3", "on": "true", "word": "abc"}
    table = simulate(7, 3, 0.1, loads=loads, workers=2)
    assert table[["p", "loads_p", "count"]].to_numpy().tolist() == [[0.1, 0.5, 3], [0.1, 1, 3]]
    assert table["fn_mean"][0] > 0 == table["fn_mean"][1]


def test_the_posterior_learns_a_users_models_distribution(own):
    kind = own("class Mine:\n def draw(s, rng, size): return rng.integers(1, 6, size) / 5")
    mine = simulate(13, 4, 0.05, None, 2000, loads=kind, decoders="posterior").iloc[0]
    known = simulate(13, 4, 0.05, 5, 2000, decoders="posterior").iloc[0]
    assert (
        abs(mine["fn_rate"] - known["fn_rate"])
        < 4 * (mine["fn_se"] ** 2 + known["fn_se"] ** 2) ** 0.5
    )


def test_an_attribute_named_levels_may_be_the_classs_own_list(own):
    kind = own(
        "class Mine:\n def __init__(s): s.levels = [.25, .5, 1]\n"
        " def draw(s, rng, size): return rng.choice(s.levels, size)"
    )
    row = simulate(11, 4, 0.05, None, 2000, loads=kind).iloc[0]
    assert abs(row["fn_rate"] - exact_rates(11, 4, 0.05, 3).fn) < 4 * row["fn_se"]


def test_instances_and_classes_give_what_their_names_give():
    class Mine:
        __slots__ = ()

        def read(self, loads, rng):
            return loads.max(axis=0)

    cell = {"p": 0.1, "replicates": 50}
    by_name = simulate(7, 3, K=5, decoders={"kind": "paper", "tolerance": [0.2, 0.4]}, **cell)
    made = {"schemes": Grid(7, 3), "loads": Uniform(5), "decoders": [Paper(0.2), Paper(0.4)]}
    assert simulate(assay=Ideal(), **made, **cell).equals(by_name)
    # A user's assay may lose a whole batch at once, so its confidence limits are wider.
    limits = list(by_name.filter(regex="_(upper|low|high)$"))
    for assay in (Mine(), Mine):
        rates = simulate(assay=assay, **made, **cell)
        assert rates.drop(columns=limits).equals(by_name.drop(columns=limits))
        assert (rates["fn_upper"] > by_name["fn_upper"]).all()


def test_the_posterior_refuses_an_assay_that_it_does_not_know(own):
    kind = own("class Mine:\n def read(s, x, rng): return x.mean(0)")
    with pytest.raises(InputError, match=r"likelihood\(self, readings, sizes, loads\)"):
        simulate(7, 3, 0.1, 5, assay=kind, decoders=["posterior", "comp"])


NOISY = """
import numpy as np
from gridpool.model import Ideal

class Mine({}):
    def read(self, loads, rng):
        largest = loads.max(axis=0)
        return largest * np.exp(rng.normal(0, 0.05, largest.shape))
"""
LIKELIHOOD = """
    def likelihood(self, readings, sizes, loads):
        reading, load = np.meshgrid(readings, loads, indexing="ij")
        gap = np.log((reading + 1e-9) / (load + 1e-9))
        return np.exp(-0.5 * (gap / 0.05) ** 2)
"""


def test_the_posterior_uses_a_users_likelihood_and_says_when_it_has_none(own):
    def errors(source):
        decoder = {"kind": "posterior", "threshold": 0.2}
        table = simulate(13, 4, 0.05, 30, 300, assay=own(source), decoders=decoder)
        return table["fn_mean"][0] + table["fp_mean"][0]

    with pytest.warns(InputWarning, match=r"exact readings.*`read`.*`likelihood\("):
        assuming = errors(NOISY.format("Ideal"))
    with warnings.catch_warnings(action="error"):
        assert errors(NOISY.format("") + LIKELIHOOD) < assuming / 2


def test_each_part_gets_the_modules_beside_it_as_they_are_now(tmp_path, monkeypatch):
    files = {
        "a/mine.py": "from lib.inner import VALUE\nimport params\nclass A:\n"
        " def draw(s, rng, size): return [VALUE + params.VALUE] * size",
        "a/lib/inner.py": "from . import other\nVALUE = other.VALUE",
        "a/lib/other.py": "VALUE = 1",
        "a/params.py": "VALUE = 2",
        "b/mine.py": "class B:\n def decode(s, r):\n  import params\n"
        "  return r.two_weakest()[0] == params.VALUE",
        "b/params.py": "VALUE = 3",
        "params.py": "VALUE = 99",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    parts = {"loads": "a/mine.py:A", "decoders": "b/mine.py:B"}
    assert simulate(7, 3, 0.1, **parts, workers=2)["fn_mean"][0] == 0
    (tmp_path / "b" / "params.py").write_text("VALUE = 4")
    assert simulate(7, 3, 0.1, **parts)["fn_rate"][0] > 0.8


def test_a_false_claim_to_be_ordinal_is_caught(own):
    kind = own("class Mine:\n ordinal = True\n def read(s, x, rng): return (x * (x > 0.2)).max(0)")
    with pytest.raises(InputError, match="Set `ordinal = False`"):
        simulate(11, 4, 0.05, 30, assay=kind)


@pytest.mark.filterwarnings("error")
def test_only_a_noisy_assay_needs_a_tolerance(own):
    source = "class Mine:\n def read(s, x, rng): return x.max(0) * {}"
    assert simulate(7, 3, 0.1, 5, assay=own(source.format(2)))["fn_rate"][0] < 0.5
    with pytest.raises(InputError, match="tolerance"):
        simulate(7, 3, 0.1, 5, assay=own(source.format("rng.random(x.shape[1:])")))


def test_a_part_that_ignores_its_rng_is_named():
    class Careless:
        def read(self, loads, rng):
            return loads.max(axis=0) * (np.random.default_rng().random(loads.shape[1:]) < 0.5)

    with pytest.warns(InputWarning, match=r"Careless\.read.* seed.*`rng`"):
        simulate(5, 2, 0.2, 5, 2, assay=Careless(), decoders="comp")
