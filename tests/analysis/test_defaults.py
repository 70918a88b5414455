"""A study that keeps the defaults gets designs that meet its limits, and the cheapest of those."""

import math

import numpy as np
import pytest
from conftest import CLEAN_QPCR, SIZES
from hypothesis import given, settings
from hypothesis import strategies as st
from scan import best_design
from scipy.stats import binomtest

import gridpool
from gridpool.errors import InputError
from gridpool.model import CtMixture, Qpcr
from gridpool.model.designs.grid import admissible
from gridpool.study.schema import PAPERS_SIZES
from gridpool.theory.exact import many_rates


def shown(results):
    return results.results.chosen


def cheapest_of(sizes, splits, p, K, meets):
    """The least L / n among all these grids whose exact rates `meets` accepts."""
    costs = [math.inf]
    for L in splits:
        ns = np.array([n for n in sizes if n > L and admissible(n, L)], int)
        costs += list(L / ns[meets(many_rates(ns, L, p, K), ns)])
    return min(costs)


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 11))]
)
def test_the_papers_lists_show_the_exact_optima(results_of, seed):
    results = results_of(f"seed: {seed}\ngrid: {{{SIZES}}}")
    assert set(results.optimal["rule"]) == {"estimate", "confident", "exact", "certified"}
    assert len(shown(results)) == 72
    for row in shown(results).itertuples():
        least = cheapest_of(
            *PAPERS_SIZES.values(),
            row.p,
            row.K,
            lambda rates, _, row=row: (rates.fn < row.epsilon) & (rates.fp < row.eta),
        )
        assert (row.L / row.n if row.feasible else math.inf) == least
        if row.feasible:
            exact = gridpool.exact_rates(row.n, row.L, row.p, row.K)
            assert exact.fn < row.epsilon and row.fn_rate == pytest.approx(exact.fn)


def test_a_design_is_not_shown_because_its_replicates_held_no_positive(results_of):
    results = results_of(
        "grid: {n: [6, 8, 16, 24, 48, 96], p: 2e-5}\nlimits: {epsilon: 3%}\nschemes: dorfman\n"
        "assay: {kind: binary, sensitivity: 0.9, specificity: 0.999}"
    )
    assert shown(results)["status"].tolist() == ["none"]  # each misses 1 − 0.9² = 19%


def test_the_papers_rule_is_shown_only_by_name_or_with_certification_off(study_of):
    def rule(text):
        return study_of(f"grid: {{n: 5, L: 2}}\n{text}").shown_rule

    assert rule("") == rule("certify: true\nfigures: {rule: estimate}") == "certified"
    assert rule("certify: false") == rule("figures: {rule: estimate}") == "estimate"


def test_designs_with_and_without_exact_rates_compete():
    decoders = {"kind": "paper", "tolerance": [0, 0.1]}
    keys = {"p": 0.05, "K": 30, "limits": {"epsilon": 0.075, "eta": 0.05}, "replicates": 50}
    strict, both = (
        gridpool.optimize([11, 13, 17], [3, 4], **keys, decoders=one).query("rule == 'certified'")
        for one in ("paper", decoders)
    )
    assert strict["replicates_spent"].item() == 0 < both["replicates_spent"].item()
    assert both["tolerance"].item() == 0.1 and both["fn_upper"].item() < 0.075
    assert both["efficiency"].item() < strict["efficiency"].item()


@pytest.mark.parametrize(("p", "n"), [(0.002, 521), (0.01, 121), (0.05, 17)])
def test_sizes_that_are_left_out_are_searched_by_formula(results_of, p, n):
    results = results_of(f"replicates: 30\ngrid: {{p: {p}, K: 30}}\nlimits: {{epsilon: 8%}}")
    (best,), (check,) = results.optimal.itertuples(), results.rates.itertuples()
    assert best.n == n and best.L == best_design(p, 30, 0.08, 0.01).L and best.meets_limits
    assert (check.n, check.L, check.replicates, best.replicates_spent) == (n, best.L, 30, 0)
    assert abs(check.fn_rate - check.fn_exact) < 4 * check.fn_se


@settings(max_examples=10)
@given(
    p=st.floats(0.008, 0.12),
    K=st.sampled_from([1, 2, 5, 30, math.inf]),
    epsilon=st.floats(0.005, 0.4),
    eta=st.floats(0.0005, 0.2),
    pools=st.integers(30, 3000),
)
def test_a_search_by_formula_finds_the_cheapest_of_all_grids(p, K, epsilon, eta, pools):
    p, epsilon, eta = (round(one, 4) for one in (p, epsilon, eta))
    limits = {"epsilon": epsilon, "eta": eta, "max_pools": pools}
    keys = {"p": p, "K": K, "replicates": 2, "limits": limits}
    (best,) = gridpool.optimize(n={"auto": True, "to": 300}, L=[2, 3, 5, 8], **keys).itertuples()
    least = min(
        cheapest_of(
            range(3, 301),
            [L],
            p,
            K,
            lambda rates, n, L=L: (rates.fn < epsilon) & (rates.fp < eta) & (n * L <= pools),
        )
        for L in (2, 3, 5, 8)
    )
    assert (best.L / best.n if best.feasible else math.inf) == least


def test_a_search_by_formula_counts_retests_and_holds_in_a_required_scenario():
    keys = {"p": 0.02, "K": 10, "replicates": 2, "limits": {"epsilon": 0.05}}
    surge = {"surge": {"p_factor": 2}}
    (best,) = gridpool.optimize(**keys, decoders="retest", scenarios=surge).itertuples()
    costs = []
    for L in range(2, 13):
        ns = np.array([n for n in range(L + 1, 400) if admissible(n, L)])
        own, in_surge = (many_rates(ns, L, p, 10) for p in (0.02, 0.04))
        costs += list((L / ns + own.retests)[np.maximum(own.fp, in_surge.fp) < 0.01])
    assert best.efficiency == pytest.approx(min(costs))


def test_a_search_by_formula_with_no_design_says_what_to_relax():
    keys = {"p": 0.2, "K": 500, "replicates": 2}
    (none,) = gridpool.optimize(**keys, limits={"epsilon": 0.02}).itertuples()
    assert (none.status, none.limit_to_relax) == ("none", "epsilon")
    relaxed = gridpool.optimize(**keys, limits={"epsilon": 1.001 * none.relax_to})
    assert relaxed["feasible"].item()


def test_a_study_whose_schemes_take_no_size_from_the_grid_is_no_search(study_of):
    assert not study_of("schemes: {kind: dorfman, n: [4, 5]}").is_searched
    assert study_of("schemes: dorfman").is_searched and study_of("grid: {n: 7}").is_searched


@pytest.mark.parametrize("n", [PAPERS_SIZES["n"], {"auto": True, "to": 47}])
def test_an_answer_that_the_range_of_n_cut_short_is_marked(n):
    keys = {"p": 0.002, "K": 30, "replicates": 2, "limits": {"epsilon": 0.08}}
    best = gridpool.optimize(n, PAPERS_SIZES["L"], **keys).query("rule == 'certified'")
    assert best["n"].item() < 47 and best["on_edge"].item() == "n"


def test_a_sound_design_at_the_top_of_the_range_marks_nothing_if_larger_pools_would_fail():
    keys = {"p": 0.03, "K": 30, "replicates": 2, "limits": {"epsilon": 0.08}}
    best = gridpool.optimize(*PAPERS_SIZES.values(), **keys).query("rule == 'certified'")
    assert gridpool.exact_rates(47, 9, 0.03, 30).fn < 0.08
    assert best["n"].item() == best_design(0.03, 30, 0.08, 0.01).n and best["on_edge"].isna().all()


def test_an_answer_that_the_range_of_a_threshold_cut_short_is_marked(results_of):
    results = results_of(
        "grid: {p: 1%, n: [6, 9, 12, 16], L: [2, 3]}\nlimits: {epsilon: 5%}\n"
        "certify: {budget: 1e6}\nschemes: {kind: rectangle, items: 600}\n"
        f"loads: ct_mixture\nassay: {CLEAN_QPCR}\n"
        "decoders: {kind: posterior, threshold: {auto: true, from: 0.5, to: 0.9}}"
    )
    assert "threshold" in results.optimal["on_edge"].item()


@pytest.mark.parametrize(
    "model", [{"assay": "gaussian", "K": 30}, {"assay": "qpcr", "loads": "ct_mixture"}]
)
def test_under_a_noisy_assay_the_decoder_is_the_posterior(model):
    cell = {"n": 11, "L": 4, "p": 0.02, "replicates": 300, **model}
    (default,) = gridpool.simulate(**cell).itertuples()
    assert default.decoder == "posterior" and default.fn_rate < 0.3
    for decoder in ("paper", "dd", "retest"):
        with pytest.raises(InputError, match=f"kind: {decoder}, tolerance"):
            gridpool.simulate(**cell, decoders=decoder)
    written = gridpool.simulate(**cell, decoders={"kind": "paper", "tolerance": 0})
    assert written["fn_rate"].item() > 0.8


def test_binary_results_tie_and_have_one_level():
    rates = gridpool.simulate(7, 3, 0.05, assay="binary")
    assert rates[["decoder", "K"]].to_numpy().tolist() == [["posterior", 1]]
    assert len(gridpool.simulate(7, 3, 0.05, assay="binary", decoders="dd")) == 1


class MyQpcr(Qpcr):
    pass


@pytest.mark.parametrize(
    ("assay", "missed"),
    [
        ("qpcr", (0.057, 0.191)),
        (Qpcr(), (0.057, 0.191)),
        (MyQpcr, (0.057, 0.191)),
        ({"kind": "qpcr", "dropout": 0, "contamination": 0}, (0.048, 0.176)),
        (Qpcr(cutoff=40, dropout=0, contamination=0), (0.0002, 0.006)),
    ],
)
def test_the_qpcr_model_misses_what_the_source_of_its_mixture_reports(assay, missed):
    keys = {"schemes": ["single", "dorfman"], "loads": "ct_mixture", "assay": assay}
    rates = gridpool.simulate(6, p=0.01, replicates=1000, **keys)
    # The reference values have standard errors under 0.002.
    assert (abs(rates["fn_rate"] - list(missed)) < 4 * np.hypot(rates["fn_se"], 0.002)).all()


@pytest.mark.parametrize(
    ("loads", "cutoff"),
    [
        ("ct_mixture", 35.6),
        ("{kind: ct_mixture, shift: 2}", 35.6),
        ("{kind: ct_mixture, components: [[1, 30, 5]]}", 40),
    ],
)
def test_the_cutoff_suits_the_loads_unless_it_is_given(study_of, loads, cutoff):
    def cutoff_of(assay):
        return study_of(f"loads: {loads}\nassay: {assay}").models[0].parts.assay.build().cutoff

    assert (cutoff_of("qpcr"), cutoff_of("{kind: qpcr, cutoff: 40}")) == (cutoff, 40)


def test_a_scenario_may_set_the_cutoff_to_40(results_of):
    results = results_of(
        "grid: {p: 1%}\nschemes: {kind: dorfman, n: 6}\nloads: ct_mixture\nassay: qpcr\n"
        "certify: false\nscenarios: {better: {assay: {cutoff: 40}}}"
    )
    assert results.scenarios["fn_rate"].item() < 0.06 < results.rates["fn_rate"].item()


@pytest.fixture
def patients(tmp_path):
    def write(count):
        loads = CtMixture(((1, 26, 4),)).draw(np.random.default_rng(count), count)
        path = tmp_path / f"{count}.csv"
        path.write_text("Ct\n" + "".join(f"{min(60 - load, 38):.2f}\n" for load in loads))
        return {"p": 0.02, "loads": {"kind": "ct_file", "path": str(path)}, "assay": "qpcr"}

    return write


def test_too_few_measured_ct_values_certify_nothing(patients):
    keys = patients(30) | {"limits": {"epsilon": 0.04}, "schemes": "dorfman"}
    with pytest.raises(InputError, match=r"30 Ct values .* at least 113"):
        gridpool.optimize(**keys)
    listed = gridpool.optimize(n=[2, 3], L=2, **keys).set_index("rule")
    assert listed["feasible"].to_dict()["estimate"] and not listed.loc["certified", "feasible"]
    assert listed.loc["certified", "relax_to"] > 1 - 0.01 ** (1 / 30)


def test_a_certified_design_meets_its_limit_among_all_patients(patients):
    keys = patients(200) | {"schemes": "dorfman", "certify": {"budget": 2e6}}
    sizes = {"n": [3, 5, 8], "L": 2}
    rates = gridpool.simulate(**sizes, **patients(200), schemes="dorfman", replicates=1000)
    missed = round(200 * rates["fn_rate"].min())
    most = binomtest(missed, 200).proportion_ci(0.98).high
    optimal = gridpool.optimize(**sizes, **keys, limits={"epsilon": [0.8 * most, 1.5 * most]})
    assert rates["fn_upper"].max() < 0.8 * most
    assert optimal.query("rule == 'certified'")["feasible"].tolist() == [False, True]
