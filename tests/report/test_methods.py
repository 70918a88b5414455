"""methods.md holds every fact of its study, and is kept like the summary."""

import copy
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import QUICK, ROOT
from in_process import run

import gridpool
from gridpool.files.digests import file_digest
from gridpool.report.methods import methods_text
from gridpool.report.parts import series
from gridpool.study import values
from gridpool.study.catalogue import catalogue_of
from gridpool.study.schema import validate

LISTED = {
    "seed": 31337,
    "replicates": 77,
    "grid": {"n": [5, 7], "L": [2, 3], "p": [0.0123456789, 0.04]},
    "limits": {"epsilon": [0.11, 0.3], "eta": 0.021, "ppv": 0.61, "max_pools": 94},
    "population": {"kind": "risk", "classes": [[0.75, 1], [0.25, 6]]},
    "loads": {"kind": "ct_mixture", "shift": 1.25},
    "assay": {"kind": "qpcr", "noise_sd": [0.35, 0.65]},
    "schemes": [{"kind": "random", "items": 59, "label": "mine"}, {"kind": "dorfman", "n": 9}],
    "decoders": [{"kind": "posterior", "threshold": [0.15, 0.45], "use_risk": False}],
    "scenarios": {
        "surge": {"p_factor": 2.5, "required": True},
        "poor": {"p": 0.07, "assay": {"cutoff": 36.5}, "required": False},
    },
    "certify": {"budget": 123456},
}
SEARCHED = {
    "grid": {"n": {"auto": True, "from": 4, "to": 19}, "L": "auto", "p": 0.05, "K": [3, 17]},
    "schemes": [
        "rectangle",
        {"kind": "three_stage", "subpool": {"auto": True, "from": 2, "to": 6}},
    ],
    "decoders": [{"kind": "posterior", "threshold": {"auto": True, "from": 0.03, "to": 0.7}}],
    "certify": {"budget": 654321},
    "costs": {"test": 20, "transfer": 0.375, "round": 0.5},
}
OWN = """
class Halved:
    def __init__(self, floor=0.125, note="plain"):
        self.floor = floor

    def decode(self, readings):
        return readings.two_weakest()[0] > self.floor
"""


def text_of(content):
    study = validate(content, "test", Path.cwd())
    return methods_text(study, catalogue_of(study), {})


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize("content", [LISTED, SEARCHED])
def test_studies_that_differ_in_any_one_value_have_different_texts(content):
    texts = [text_of(content)]
    for (*parents, key), value in leaves(content):
        if key == "auto" or (isinstance(value, str) and key != "label"):
            continue
        other = section = copy.deepcopy(content)
        for parent in parents:
            section = section[parent]
        nudge = {str: "x", int: 1, float: 1e-9}
        section[key] = not value if isinstance(value, bool) else value + nudge[type(value)]
        texts.append(text_of(other))
    assert len(set(texts)) == len(texts) > 9


def test_it_states_the_defaults_and_tells_them_from_given_values():
    text = text_of(LISTED)
    assert all(str(number) in text for number in (20.13, 29.41, 34.81, 35.6, 31337))
    assert text != text_of(LISTED | {"assay": LISTED["assay"] | {"cutoff": 35.6}})
    assert "2 to 16" in text_of(SEARCHED)  # the rectangle's own range of L
    assert text_of(SEARCHED | {"certify": True}) != text_of(SEARCHED | {"certify": {"budget": 1e8}})


def test_it_states_the_reference_and_claims_no_simulation_for_formulas_alone():
    content = {"grid": {"n": 7, "L": 3, "p": 0.05, "K": 5}, "decoders": ["paper", "comp"]}
    text = text_of(content | {"reference": "comp"})
    assert "compared with `comp` (`reference`)" in text and "The study sets" not in text
    for n in (7, "auto"):
        text = text_of(content | {"replicates": 0, "grid": content["grid"] | {"n": n}})
        assert "`replicates: 0`" in text and "simulat" not in text and "seed" not in text


def test_only_a_certified_study_claims_the_guarantee():
    assert "at most 1%" in text_of(SEARCHED)
    assert "at most 1%" in text_of(LISTED)
    assert "at most 1%" not in text_of(LISTED | {"certify": False})


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ({"from": 0.01, "to": 0.2, "step": 0.005}, "steps of 0.005"),
        ({"from": 0.001, "to": 0.1, "points": 9, "log": True}, "9 points"),
        ([1, 2, 3, 4, 5, 6, 7, 9], "7 and 9"),
    ],
)
def test_a_long_list_is_given_as_a_range_only_if_it_is_one(typed, words):
    assert words in series([values.as_typed(one) for one in values.axis(typed)])


def test_it_names_the_keys_that_the_study_gave_and_no_others():
    text = text_of(LISTED)
    given = ["noise_sd", "items", "n", "grid.n", "use_risk: false", "p_factor: 2.5", "assay.cutoff"]
    given += ["required: true", "required: false", "certify.budget"]
    assert all(f"(`{key}`)" in text for key in given)
    assert not any(f"`{key}`" in text for key in ("cutoff", "dropout", "prevalence"))
    assert text.count("`seed`") == 1  # the study's, which the random design takes unasked
    assert "36.5 cycles" in text
    assert "10%" in text  # 2.5 times 4%
    unset = {key: value for key, value in SEARCHED.items() if key != "certify"}
    assert "`certify` was not set" in text_of(unset)


def test_each_scheme_has_its_own_values_and_decoders():
    text = text_of(SEARCHED | {"schemes": ["rectangle", "dorfman"], "decoders": ["paper", "comp"]})
    rectangle, dorfman = (one for one in text.splitlines() if one.startswith("The scheme"))
    assert all(fact in rectangle for fact in ("4 to 19", "`grid.L: auto`", "`paper`", "`comp`"))
    assert "4 to 19" in dorfman
    assert not any(fact in dorfman for fact in ("`grid.L", "`paper`"))


def test_a_second_entry_of_a_kind_gives_only_what_differs():
    first = {"kind": "posterior", "threshold": 0.125, "prevalence": 0.0625}
    second = {"kind": "posterior", "threshold": 0.125, "label": "other"}
    text = text_of(SEARCHED | {"decoders": [first, second]})
    assert text.count("0.125") == 1
    assert "prevalence was p" in text.partition("labelled `other`")[2]
    assert "risk" not in text


def test_the_guarantee_follows_the_assay_and_the_decoder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    texts = {
        "replicates showed": text_of(SEARCHED),
        "one failed test": text_of(LISTED),
        "whole batch": text_of({"certify": True, "decoders": ["own.py:Halved"]}),
    }
    for clump, text in texts.items():
        assert [one for one in texts if one in text] == [clump]
    assert "post-stratified" in text_of(LISTED)
    assert "post-stratified" not in text_of({"certify": True})


def test_it_cites_what_the_citation_file_does_and_gives_the_versions():
    citation, text = yaml.safe_load((ROOT / "CITATION.cff").read_text()), text_of({"seed": 1})
    (paper,) = citation["references"]
    facts = [paper[key] for key in ("title", "journal", "volume", "year", "start", "end", "doi")]
    facts += [citation["version"], citation["authors"][0]["name"], np.__version__]
    assert all(str(fact) in text for fact in [*facts, gridpool.__version__])
    assert "6fce6f0" in text_of(LISTED)
    assert "6fce6f0" not in text


def test_a_run_writes_it_with_own_classes_and_data_and_keeps_the_earlier(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    Path("ct.csv").write_text("Ct\n" + "\n".join(str(20 + at / 4) for at in range(43)))
    own = "decoders: [{kind: 'own.py:Halved', note: '*a* <b>'}]\n"
    loads = "loads: {kind: ct_file, path: ct.csv}\n"
    Path("study.yaml").write_text(QUICK.replace(", K: [5, 9]", "") + own + loads)
    run(summary=True)
    methods = Path("results/study/methods.md")
    first = methods.read_text(encoding="utf-8")
    facts = ["`Halved`", "`own.py`", "0.125", "`*a* <b>`", "43 ", file_digest(Path("ct.csv"))]
    assert all(fact in first for fact in facts)
    assert "methods.md" in Path("results/study/summary.txt").read_text(encoding="utf-8")

    run("study.yaml", "seed=4711")
    assert not methods.exists()
    (kept,) = Path("results/study/history").glob("*/methods.md")
    assert kept.read_text(encoding="utf-8") == first
    run("study.yaml", "seed=4711", summary=True)
    assert "4711" in methods.read_text(encoding="utf-8")


RISKY = LISTED | {"limits": {"epsilon": 0.3}, "scenarios": "none"}


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        ({"schemes": ["by_risk"]}, None),
        ({"loads": {"kind": "ct_mixture", "components": [[1, 30, 5]]}}, None),
        ({"schemes": ["by_risk", "dorfman"]}, "positives, except for `by_risk` with `posterior`."),
        ({"loads": {"kind": "ct_mixture", "shift": [0, 14]}}, "by load in the settings where"),
    ],
)
def test_misses_are_said_to_be_stratified_only_where_they_are(keys, sentence):
    text = text_of(RISKY | keys)
    assert sentence in text if sentence else "stratified" not in text


def test_it_tells_certification_and_searches_by_formula_from_those_by_simulation():
    by_formula, by_chance = ("certified if those met the limits",), ("sequential", "at most 1%")
    lists = {"grid": {"n": [5, 7], "L": 2}}
    expected = [
        (lists, by_formula),
        (lists | {"certify": False}, ("not certified",)),
        (lists | {"figures": {"rule": "estimate"}}, (*by_formula, "not certified")),
        (lists | {"assay": "binary"}, by_chance),
        (lists | {"decoders": ["paper", "posterior"]}, (*by_formula, *by_chance)),
        ({"seed": 1}, ("searched by formula", *by_formula)),
        ({"assay": "binary"}, ("pattern search", *by_chance)),
    ]
    phrases = {phrase for _, said in expected for phrase in said}
    for content, said in expected:
        assert {phrase for phrase in phrases if phrase in text_of(content)} == set(said)
