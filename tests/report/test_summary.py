"""The summary answers first, and says what is in doubt."""

import re
from itertools import pairwise

import numpy as np
import pytest
from conftest import RELEASED
from hypothesis import given
from hypothesis import strategies as st
from in_process import run

import gridpool
from gridpool.report.prose import Table, as_text, percent
from gridpool.report.summary import summary, summary_blocks

STORED = [RELEASED / "results" / "stored", *sorted(RELEASED.glob("528554e/results/format*"))]
SCHEMES = """
replicates: 100
certify: false
grid: {p: 0.02, K: 30}
limits: {epsilon: 0.3, eta: 0.05}
schemes:
  - {kind: grid, n: [5, 7], L: 2}
  - {kind: rectangle, n: [8, 9], L: 2}
  - {kind: dorfman, n: [4, 8, 16]}
  - {kind: three_stage, n: [8, 16], subpool: 4}
"""


@pytest.fixture
def results_of(here, monkeypatch):
    monkeypatch.setattr("gridpool.simulation.rivals._MEZARD_POSITIVES", 1000)

    def results(text):
        here(text)
        run()
        return gridpool.load("results/study").results

    return results


def answer(results):
    table = summary_blocks(results)[1]
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def words(results):
    return " ".join(summary(results).split())


def test_every_method_has_a_row_from_the_cheapest_down_and_an_undecided_rival_is_named(results_of):
    results = results_of(SCHEMES)
    assert summary_blocks(results)[0] == (
        "This is each method's cheapest design at K = 30 load levels and p = 2%. It must miss "
        "under ε = 30% of positives and flag under η = 5% of negatives."
    )
    within = results.rates.query("fn_rate < 0.3 and fp_rate < 0.05").sort_values("efficiency")
    cheapest = within.drop_duplicates("scheme")
    assert len(cheapest) == 4
    for row, best in zip(answer(results), cheapest.itertuples(), strict=True):
        assert row["Rounds"] == str(best.rounds)
        assert row["Design"].startswith(f"{best.scheme}, n = {best.n}")
        assert float(row["Tests per item"]) == pytest.approx(best.efficiency, abs=5e-4)
        assert (row["Missed"], row["PPV"]) == (percent(best.fn_rate), percent(best.ppv))
    assert "Possible saving" not in answer(results)[0] and "Single tests" not in words(results)

    results.chosen.loc[results.chosen["scheme"] == "grid", "possible_saving"] = 0.5
    savings = {row["Design"].split(",")[0]: row["Possible saving"] for row in answer(results)}
    assert savings == {"grid": "50%", "rectangle": "", "dorfman": "", "three_stage": ""}
    assert "50% cheaper" in words(results) and "certify: true" in words(results)


SMALL = {
    "one cell": "grid: {n: 7, L: 3, p: 2%}\nloads: ct_mixture\nassay: qpcr\ncertify: {budget: 1e5}",
    "the paper's rule": """
replicates: 12
certify: false
grid: {n: [7, 11, 13], L: [2, 3, 4, 5], p: 5%, K: 30}
limits: {epsilon: 5%, max_rounds: 2}
schemes: [grid, dorfman, {kind: three_stage, n: [8, 16], subpool: 4}]
decoders: [paper, retest, comp]
""",
    "certified": """
replicates: 20
certify: {budget: 1e5}
grid: {n: [5, 7], L: [2, 3], p: 5%}
limits: {epsilon: 25%}
loads: ct_mixture
assay: qpcr
schemes: [grid, {kind: three_stage, n: [8, 16], subpool: 4}]
decoders: [comp, suspects, {kind: paper, tolerance: [1, 2]}, {kind: posterior, threshold: 0.1}]
""",
    "scenarios": """
replicates: 20
certify: {budget: 1e5}
grid: {n: [5, 7], L: [2, 3], p: 3%}
limits: {epsilon: 30%, ppv: 50%}
loads: ct_mixture
assay: qpcr
schemes: [rectangle, dorfman, {kind: three_stage, n: 8, subpool: 4}]
scenarios:
  Twice the prevalence: {p_factor: 2, required: false}
  Two cycles weaker: {loads: {shift: 2}, required: false}
""",
}


@pytest.mark.parametrize("name", SMALL)
def test_a_small_study_fits_in_25_lines_with_every_method_in_one_table(results_of, name):
    results = results_of(SMALL[name])
    lines = summary(results).splitlines()
    assert len(lines) <= 25 and max(map(len, lines)) <= 100, summary(results)
    (table,) = (block for block in summary_blocks(results) if isinstance(block, Table))
    rows = [row for row in answer(results) if not row["Design"].startswith("exact optimum")]
    assert len(rows) == len(results.chosen)
    if results.methods[1:]:
        named = [re.split("[,:]", row["Design"])[0].split(" with ") for row in rows]
        shown = [results.chosen.query("scheme == @one[0]") for one in named]
        assert len(set(map(tuple, named))) == len(results.methods) and all(map(len, shown))
    assert ("exact optimum" in str(table)) == (name == "the paper's rule")


def test_of_many_scenarios_the_table_has_those_with_the_most_misses(results_of):
    scenarios = {f"s{at}": {"p": at / 100, "required": False} for at in (9, 1, 7, 3, 8)}
    results = results_of(
        f"replicates: 2\ngrid: {{n: 7, L: 3, p: 2%, K: 30}}\nlimits: {{epsilon: 30%}}\n"
        f"scenarios: {scenarios}"
    )
    (row,) = answer(results)
    exact = [percent(gridpool.exact_rates(7, 3, p, 30).fn) for p in (0.09, 0.07, 0.08)]
    assert [row[f"Missed in {letter}"] for letter in "ABC"] == exact
    assert "A (“s9”), B (“s7”) and C (“s8”)" in words(results) and "Missed in D" not in row


@pytest.mark.parametrize(
    ("decoder", "limits", "relax"),
    [
        ("paper", "{epsilon: 0.01, eta: 0.9}", "ε"),
        ("comp", "{epsilon: 0.5, eta: 0.01}", "η"),
        ("paper", "{epsilon: 0.01, eta: 0.01}", "ε and η"),
    ],
)
def test_a_setting_with_no_design_says_which_limit_to_relax(results_of, decoder, limits, relax):
    study = f"grid: {{n: [5, 7], L: 2, p: 0.4, K: 5}}\nlimits: {limits}\ndecoders: {decoder}"
    (row,) = answer(results_of(study))
    assert row["Design"].partition(" to ")[0] == f"no design; relax {relax}"


def test_a_large_study_shows_a_part_and_the_exact_optimum_beside_each_design_past_a_limit(
    results_of,
):
    results = results_of(
        "replicates: 10\ngrid: {n: [7, 11], L: [2, 3, 4], K: [5, 30], "
        "p: {from: 0.01, to: 0.12, step: 0.01}}\ncertify: false\nfigures: {rule: estimate}"
    )
    rows, text = answer(results), words(results)
    assert "15 of 72 combinations" in text and text.endswith("in results/study.")
    assert "outside the range of L or n" in text and "leave out figures.rule" in text

    def design(row):
        return f"n = {row.n:g}, L = {row.L:g}"

    expected = []
    for one in results.chosen.query("fn_exact >= epsilon or fp_exact >= 0.01").itertuples():
        cells = results.rates.query("p == @one.p and K == @one.K")
        sound = cells.query("fn_exact < @one.epsilon and fp_exact < 0.01")
        best = next(sound.sort_values("efficiency").itertuples(), None)
        expected.append((design(one), design(best) if best else "no design"))
    shown = [
        (row["Design"].partition(": in fact")[0], below["Design"].removeprefix("exact optimum: "))
        for row, below in pairwise(rows)
        if "in fact" in row["Design"]
    ]
    assert sorted(shown) == sorted(expected)
    assert len(expected) > 1 and f"For {len(expected)} of the" in text


def test_one_design_gets_its_rates_and_baselines_name_their_assay(results_of):
    results = results_of(
        "grid: {n: 7, L: 4, p: 0.05}\nloads: ct_mixture\ncertify: false\n"
        "assay: {kind: qpcr, noise_sd: [0.2, 1], cutoff: 40}\n"
        "decoders: {kind: paper, tolerance: 2}\nlimits: {epsilon: [0.001, 0.2]}"
    )
    rows, text = answer(results), words(results)
    assert [row["noise_sd"] for row in rows] == ["0.2", "", "1", ""] and "cheapest" not in text
    rates = results.rates["fn_rate"].repeat(2)
    assert [row["Missed"] for row in rows] == [percent(rate) for rate in rates]
    assert [(row["ε"], "fails" in row["Design"]) for row in rows[:2]] == [
        ("0.1%", True),
        ("20%", False),
    ]
    dorfman = results.baselines.query("method == 'dorfman_noisy'")
    assert "Mézard" not in text and percent(dorfman["fn_rate"].max()) in text
    assert "cutoff = 40 cycles" in text and "noise SD = 0.2 or 1 cycles" in text
    assert "told the true noise_sd" in text


def test_a_sweep_shows_its_measure_and_calls_nothing_the_cheapest(results_of):
    results = results_of(
        "grid: {p: 0.04, K: 1}\ndecoders: [comp, dd]\nfigures: {sweeps: [{x: pools, y: fp_rate}]}\n"
        "schemes: {kind: bernoulli, items: 50, pools: [10, 20], density: 0.3}"
    )
    few, many = (f"{rate:.3g}" for rate in results.rates.query("decoder == 'comp'")["fp_rate"])
    assert answer(results)[0] == {"Method": "comp", "10": few, "20": many}
    assert words(results).startswith("This is each method's false positive rate at p = 4%")


def test_a_search_gives_each_method_its_certified_design(results_of):
    results = results_of(
        "grid: {n: {auto: true, from: 4, to: 7}, L: 2, K: 5, p: 0.05}\ncertify: {budget: 1e5}\n"
        "limits: {epsilon: 0.3, eta: 0.1}\nschemes: [rectangle, dorfman]\n"
        "decoders: {kind: posterior, threshold: auto}"
    )
    one, two = (row["Design"] for row in sorted(answer(results), key=lambda row: row["Rounds"]))
    best = results.optimal.set_index("scheme")
    assert one.endswith(f"threshold = {best.loc['rectangle', 'decoders.threshold']:g}")
    assert two == f"dorfman, n = {best.loc['dorfman', 'n']}"


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_stored_results_have_a_summary_with_no_marks(folder):
    results = gridpool.load(folder).results
    cheapest = min(float(row["Tests per item"]) for row in answer(results) if row["Missed"])
    assert cheapest == pytest.approx(results.chosen["efficiency"].min(), abs=5e-4)
    text = words(results).partition("See ")[0]
    assert not set(text) & set("†*?`") and "nan" not in text.casefold().split()
    assert ("misses 35% of positives in class 2" in text) == results.has("classes")


@given(st.lists(st.lists(st.text("ab =,", max_size=150), min_size=3, max_size=3), min_size=1))
def test_a_table_as_text_loses_no_letter(rows):
    text = as_text([Table(["x", "y", "z"], rows)])
    assert sorted("".join(text.split())) == sorted("".join(np.ravel(rows)).replace(" ", "") + "xyz")


def test_an_optimum_at_the_end_of_its_range_needs_a_wider_one_only_if_pooling_saves(results_of):
    study = "grid: {p: %s, K: 2}\nschemes: {kind: dorfman, n: [2, 3]}"
    saving, not_saving = (words(results_of(study % p)) for p in (0.01, 0.6))
    assert (
        "each of the 3 answers, a better design may lie" in saving and "saves nothing" not in saving
    )
    assert "pooling saves nothing" in not_saving and "wider" not in not_saving


def test_it_gives_the_lowest_ppv_of_the_scenarios_and_the_true_size_of_the_pools(results_of):
    results = results_of(
        "grid: {n: 11, L: 3, p: 0.02, K: 30}\nschemes: {kind: rectangle, items: 66}\n"
        "limits: {epsilon: 0.3, ppv: 0.5}\nscenarios: {few: {p: 0.01}, many: {p: 0.08}}\n"
        "certify: false"
    )
    ppv = results.scenarios.set_index("scenario")["ppv"]
    (sentence,) = (one for one in summary_blocks(results) if "lowest PPV" in one)
    assert percent(ppv.min()) in sentence and ppv.idxmin() in sentence
    assert answer(results)[0]["Design"].endswith("pools of up to 6")


@pytest.mark.parametrize(("epsilon", "is_said"), [(0.0001, True), (0.5, False)])
def test_an_only_design_that_is_not_certified_says_where_its_rates_are_from(
    results_of, epsilon, is_said
):
    study = "replicates: 3\ngrid: {n: 13, L: 4, p: 0.05, K: 30}\ncertify: {budget: 1e5}\n"
    study += "decoders: scomp\n"
    results = results_of(study + f"limits: {{epsilon: {epsilon}, eta: 0.1}}")
    assert ("first replicates" in " ".join(summary(results).split())) == is_said


@pytest.mark.parametrize("step", [1, -1])
def test_of_equally_cheap_designs_the_first_is_the_one_furthest_inside(results_of, step):
    results = results_of(
        "replicates: 2\ngrid: {n: 5, L: 2, p: 0.02, K: 2}\nlimits: {epsilon: 0.9, eta: 0.012}\n"
        f"decoders: {['paper', 'comp'][::step]}"
    )
    paper, comp = (results.chosen.query(f"decoder == '{one}'").iloc[0] for one in ("paper", "comp"))
    assert paper["efficiency"] == comp["efficiency"] and paper["fp_rate"] < comp["fp_rate"]
    assert [row["Design"].split(",")[0] for row in answer(results)] == ["paper", "comp"]


@pytest.mark.parametrize(
    ("p", "schemes", "said"),
    [
        ("2%", "[single, dorfman]", ""),
        ("2%", "[single]", ""),
        ("60%", "[single, dorfman]", "Within these limits, pooling saves nothing"),
        ("[2%, 60%]", "[single, dorfman]", "as much as testing singly, pooling saves nothing"),
    ],
)
def test_pooling_is_said_to_save_nothing_only_where_no_answer_saves(results_of, p, schemes, said):
    text = words(results_of(f"replicates: 2\ngrid: {{n: 8, p: {p}, K: 1}}\nschemes: {schemes}"))
    assert said in text and ("saves nothing" in text) == bool(said)


BINARY = "replicates: 20\ngrid: {n: [4, 8], p: 2%}\nschemes: dorfman\nlimits: {epsilon: 50%}\n"


@pytest.mark.parametrize("keys", ["assay: binary\n" + BINARY, BINARY.replace("2%", "2%, K: 1")])
def test_a_study_of_binary_tests_says_nothing_of_loads(results_of, keys):
    results_of(keys)
    stored = gridpool.load("results/study")
    for text in (words(stored.results), stored.figure("selection").caption):
        assert not re.search(r"\bK\b|load", text)


def test_it_says_what_single_tests_would_miss_under_an_assay_that_errs(results_of):
    text = words(results_of(BINARY + "assay: {kind: binary, sensitivity: 0.8}"))
    assert "Single tests would miss 20% of positives" in text
    rows = answer(results_of(BINARY + "assay: {kind: binary, sensitivity: [0.8, 0.85]}"))
    assert [(row["sensitivity"], row["Missed singly"]) for row in rows] == [
        ("0.8", "20%"),
        ("0.85", "15%"),
    ]


def test_designs_with_exact_rates_are_shown_with_those_and_with_no_risk(results_of):
    study = "replicates: 2\ngrid: {n: 13, L: 4, p: 0.05, K: 30}\nlimits: {epsilon: 0.01}\n"
    results = results_of(study + "scenarios: {surge: {p: 0.1}}")
    (row,) = answer(results)
    exact = [percent(gridpool.exact_rates(13, 4, p, 30).fn) for p in (0.05, 0.1)]
    assert [row["Missed"], row["Missed in A"]] == exact
    assert "replicates alone" not in words(results)
    text = words(results_of("replicates: 2\ngrid: {p: 0.05, K: 30}\nlimits: {epsilon: 8%}"))
    assert "meets the limits by its exact rates" in text
    assert "chance" not in text and "outside" not in text


def test_too_few_ct_values_are_named_where_they_leave_no_design(results_of, here):
    here("Ct\n" + "\n".join(str(20 + at / 10) for at in range(30)), "ct.csv")
    study = (
        "replicates: 20\ngrid: {n: [4, 8], p: 5%}\nschemes: dorfman\nassay: qpcr\n"
        "loads: {kind: ct_file, path: ct.csv}\nlimits: {epsilon: [4%, 40%]}\n"
    )
    text = words(results_of(study))
    assert "ε = 4% takes at least 113 Ct values" in text and "could miss" not in text
    assert "could miss up to" in words(results_of(study + "certify: false"))


def test_only_a_rate_that_chance_cannot_explain_is_said_to_be_far_from_the_exact_one(results_of):
    results = results_of("replicates: 100\ngrid: {n: 13, L: 10, p: 0.075, K: 5}\ndecoders: comp")
    # The first is what one seed gave, with few of the clumps of errors that the cell expects.
    for rate, is_far in ((0.002047, False), (0.0131, True), (0.02, True)):
        results.rates[["fp_rate", "fp_se"]] = rate, 0.000636
        assert ("far from the exact" in " ".join(summary(results).split())) == is_far
