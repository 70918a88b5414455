import json
import math
import re
import shutil

import pytest
import yaml
from conftest import ROOT, SIZES
from hypothesis import given
from hypothesis import strategies as st

from gridpool.errors import InputError
from gridpool.study.catalogue import catalogue_of
from gridpool.study.columns import Columns
from gridpool.study.preflight import preflight
from gridpool.study.schema import Study
from gridpool.study.sharding import Sharding
from gridpool.study.studyfile import load_study


def shard_names(study):
    return [name for name, _ in Sharding(study, catalogue_of(study)).tasks()]


def test_the_file_that_init_writes_has_the_defaults_and_the_name_is_the_stem(study_of):
    assert catalogue_of(load_study([ROOT / "config" / "paper.yaml"])).cells == 3504
    written = load_study([ROOT / "config" / "default.yaml"])
    assert study_of("seed: 2020").resolved() == written.resolved() | {"name": "study"}


@pytest.mark.parametrize("path", [*ROOT.glob("config/*.yaml"), *ROOT.glob("examples/*/*.yaml")])
def test_shipped_studies_are_valid_and_their_resolved_form_is_a_study_file(
    path, tmp_path, study_of
):
    study = load_study([path])
    preflight(study, catalogue_of(study))
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
    assert study_of(json.dumps(study.resolved())).resolved() == study.resolved()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_values_as_people_type_them(study_of, encoding):
    text = (
        "# ε\r\nSeed: 010\r\nreplicates: 1e6\r\ngrid:\r\n  n: 13\r\n  l: [4, 3, 4]\r\n"
        "  p: [1e-3, 5%, '0,1']\r\n  K: [inf, .inf, 3.0]\r\nshard_by: k\r\ndecoders: COMP\r\n"
    )
    study = study_of(text.encode(encoding))
    assert (study.seed, study.replicates, shard_names(study)) == (10, 10**6, ["K3", "Kinf"])
    assert dict(study.grid) == {
        "n": (13,),
        "L": (3, 4),
        "p": (0.001, 0.05, 0.1),
        "K": (3, math.inf),
    }
    assert study.decoders[0].kind == "comp"


@given(st.integers(1, 300), st.integers(1, 15), st.integers(0, 40))
def test_ranges_do_not_drift(study_of, first, step, count):
    values = [(first + i * step) / 1000 for i in range(count + 1)]
    study = study_of(f"grid: {{p: {{from: {values[0]}, to: {values[-1]}, step: {step / 1000}}}}}")
    assert list(study.grid.p) == values


def test_settings_replace_a_range_whole_and_keep_the_other_axes(study_of):
    text = "grid: {n: {from: 3, to: 50, primes: true}, L: [2, 3, 4], p: 0.3}"
    study = study_of(text, "grid={n: {from: 8, to: 10}}", "replicates=1e3")
    assert (study.grid.n, study.grid.p, study.replicates) == ((8, 9, 10), (0.3,), 1000)
    designs = [(one.columns["n"], one.columns["L"]) for one in catalogue_of(study).simulated]
    assert designs == [(8, 2), (8, 3), (9, 2), (9, 3), (9, 4), (10, 2), (10, 3)]


def test_a_list_parameter_is_an_axis_and_a_column(study_of):
    study = study_of(
        "loads: ct_mixture\nassay: {kind: qpcr, noise_sd: [0.5, 1]}\nshard_by: [noise_sd]\n"
        f"decoders: [{{kind: posterior, threshold: [10%, 50%]}}]\ngrid: {{{SIZES}}}"
    )
    assert catalogue_of(study).cells == 146 * 4 * 2 * 2
    assert list(Columns.of(study.specs).headers.values()) == ["noise_sd", "threshold"]
    assert shard_names(study) == ["noise_sd0.5", "noise_sd1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicats: 5", "unknown key 'replicats'. Did you mean 'replicates'?"),
        ("limits: {epsilom: 0.1}", "limits: unknown key 'epsilom'. Did you mean 'epsilon'?"),
        ("p: 0.1", "It goes under `grid:`"),
        ("seed: 1\nseed: 2", "line 2: the key 'seed' is given twice"),
        ("grid:\n  K: 1\n  k: 2", "line 3: the key 'k' is given twice"),
        ("grid: {p: 5}", "grid.p: 5 is out of range"),
        ("grid: {p: 5}", "write 5%"),
        ("grid: {K: [1,024]}", "each comma in"),
        ("grid: {K: [30, 1,500, inf]}", "each comma in"),
        ("grid: {K: [100,000]}", "each comma in"),
        ("assay: {kind: gaussian, noise_sd: [1,05]}", "each comma in"),
        ("limits: {ppv: 1}", "1 means 100%"),
        ("scenarios: {a: {p: 1%}, 'a ': {p: 2%}}", "another scenario has this name"),
        ("scenarios: {a b: {p: 1%}, a  b: {p: 2%}}", "another scenario has this name"),
        ("grid: {p: [0,05, 0,1]}", "Decimals take a point"),
        ("grid: {p: nan}", "not a number"),
        ("grid: {p: []}", "grid.p: has no values"),
        ("grid:", "grid: must hold"),
        ("seed:", "seed: has no value"),
        ("grid: {K: 2.5}", "grid.K"),
        ("grid: {n: 3001}", "from 2 to 3,000"),
        ("replicates: 1,000", "not a number"),
        ("replicates: 10.000", "decimals or thousands"),
        ("grid: {p: {from: 1%, to: 5%, step: 1}}", "longer than the range"),
        ("decoders: {kind: paper, tolerance: [0,5, 1,5]}", "decimal commas"),
        ("replicates: 1e10", "1,000,000,000"),
        ("replicates: true", "not a number"),
        ("grid: {n: 4, L: 4}", "the grid is empty"),
        ("grid: {n: {from: 9, to: 3}}", "Swap its ends"),
        ("grid: {n: {to: 30}}", "needs both ends"),
        ("grid: {p: {from: 0.1, to: 0.2}}", "needs a step"),
        ("grid: {p: {from: 0.1, to: 0.2, step: 1e-12}}", "limit of 100,000 values"),
        (f"grid: {{{SIZES}, p: {{from: 0.1, to: 0.2, step: 1e-5}}}}", "limit of 5,000,000"),
        ("replicates: 1e9\nreplicates_per_job: 10", "jobs is past the limit"),
        ("name: ../up", "not a plain folder name"),
        ("name: '{x}'", "not a plain folder name"),
        ("shard_by: [p, Q]", "shard_by: unknown key 'Q'"),
        ("decoders: [posterier]", "Did you mean 'posterior'?"),
        ("decoders: [paper, paper]", "add a `label`"),
        ("decoders: [{kind: paper, label: '=1'}]", "label"),
        ("decoders: [{kind: paper, tolerence: 1}]", "Did you mean 'tolerance'?"),
        ("decoders: [{kind: posterior, threshold: [0.5, 2]}]", "threshold must lie"),
        ("decoders: [{kind: posterior, threshold: high}]", "threshold: 'high' is not a number"),
        ("assay: qpcr", "Set `loads: ct_mixture`"),
        ("loads: ct_mixture\ngrid: {K: 5}", "K belongs to the uniform load model"),
        ("loads: {kind: ct_mixture, components: [[1, 2]]}", "[weight, mean, SD]"),
        ("loads: {kind: ct_file, path: nowhere.csv}", "nowhere.csv: cannot be read"),
        ("loads: 'nowhere.py:A'", "no file 'nowhere.py'"),
        ("grid: {p: [0.1", "not valid YAML"),
        ("# nothing", "the study file is empty"),
        ("decoders: {kind: paper, label: }", "the label is empty"),
        ("schemes: {kind: grid, n: 9, L: 5}", "Use L of at most 4, or n = 7 or 11"),
        ("schemes: {kind: hyper, items: 384, pools: 31, L: 2}", "Use pools = 30 or 32"),
        ("schemes: {kind: hyper, items: 384, pools: [32, 31], L: 2}", "Use pools = 30 or 32"),
        ("schemes: {kind: hyper, items: 384, pools: 36, L: 3}", "Use pools = 30 or 42"),
        ("schemes: {kind: hyper, items: 384}", "missing a required argument: 'pools'"),
        ("schemes: {kind: reed_solomon, items: 384, field: 6}", "Use field = 5 or 7"),
        ("schemes: {kind: reed_solomon, items: 99, field: 5, L: 7}", "or field = 7"),
        ("schemes: {kind: random, items: 20, n: 30, L: 2}", "Use n = 20 or less"),
        ("schemes: {kind: random, items: 2.5}", "items must be a whole number"),
        ("schemes: {kind: rectangle, items: 9e6, L: 9}", "past the limit"),
        ("grid: {n: 5, L: 2}\nschemes: [grid, grid]", "add a `label`"),
        ("schemes: rectangel", "Did you mean 'rectangle'?"),
        ("- a", "holds `key: value` lines"),
        ("a: &a [*a]", "nested too deeply"),
    ],
)
def test_bad_studies_are_refused_with_the_file_and_a_remedy(study_of, text, message):
    with pytest.raises(InputError, match=r"study\.yaml") as refusal:
        study = study_of(text)
        shard_names(study)
        preflight(study, catalogue_of(study))
    assert message in str(refusal.value)


def test_an_accent_may_be_stored_apart_from_its_letter(study_of):
    study = study_of("name: e\u0301te\u0301\ndecoders: {kind: paper, label: Me\u0301zard}")
    assert (study.name, study.decoders[0].label) == ("été", "Mézard")


def test_an_oversized_file_is_refused(study_of):
    with pytest.raises(InputError, match="limit of 1 MB"):
        study_of("#" * 1_000_001)


_words = st.sampled_from(
    [*Study.model_fields, "n", "p", "K", "kind", "from", "to", "step", "qpcr", "posterior",
     "threshold", "ct_mixture", "components", "5", "0.1", "inf", "-1", "1e99", "", "%"]
)  # fmt: skip
_nests = st.recursive(
    _words | st.none(), lambda x: st.lists(x, max_size=3) | st.dictionaries(_words, x, max_size=3)
)


@given(st.sampled_from(list(Study.model_fields)), _nests)
def test_any_value_is_accepted_or_refused_in_our_own_words(study_of, key, value):
    try:
        assert catalogue_of(study_of(json.dumps({key: value}))).cells > 0
    except InputError as error:
        assert re.match(r".*study\.yaml: ", str(error))


@pytest.mark.parametrize("typed", ["[5,7,9]", "[2,30,200,500]", "[100,200]", "[1, 500, # 1,024\n]"])
def test_commas_that_can_only_part_values_need_no_space(study_of, typed):
    assert list(study_of(f"grid: {{K: {typed}}}").grid.K) == yaml.safe_load(typed)
