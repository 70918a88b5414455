import re
from pathlib import Path

import pytest

from gridpool.report.figures.style import save
from gridpool.report.front_page import FrontPage

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ONE_DESIGN = "replicates: 40\ngrid: {n: 7, L: 3, p: 0.03, K: 30}\n"


def shown_in(ax):
    """By the name of each point's row: its value, its interval, and whether it is filled."""
    rows = [" ".join(label.get_text().split()) for label in ax.get_yticklabels()]
    bars = {y: [a, b] for bars in ax.collections for (a, y), (b, _) in bars.get_segments()}
    return {
        rows[round(y)]: (x, bars[y], line.get_markerfacecolor() != "white")
        for line in ax.lines
        if line.get_marker() != "None"
        for x, y in line.get_xydata()
    }


@pytest.mark.parametrize("rule", ["estimate", "certified"])
def test_it_shows_the_tables_misses_and_tells_required_scenarios_from_the_others(results_of, rule):
    stored = results_of(
        "replicates: 60\ngrid: {n: [5, 7], L: [3, 4], p: 0.02, K: 30}\n"
        "limits: {epsilon: 0.3, eta: 0.04, ppv: 0.55, max_items: 1234}\n"
        "scenarios: {flood: {p: 0.3, required: false}, surge: {p_factor: 2}}\n"
        + ("certify: {budget: 1e5}" if rule == "certified" else "certify: false")
    )
    assert "scenarios" in stored.figure_names
    figure = stored.figure("scenarios")
    (ax,) = figure.axes
    best = stored.optimal.query("rule == @rule")
    rows = stored.scenarios.merge(best[["n", "L"]])
    rows = rows[rows["rule"].notna() == (rule == "certified")].set_index("scenario")
    expected = {
        name: (row["fn_rate"], [row["fn_low"], row["fn_high"]], name != "flood")
        for name, row in [("own", best.iloc[0]), *rows.iterrows()]
    }
    shown = shown_in(ax)
    own = shown.pop(ax.get_yticklabels()[0].get_text())
    assert shown | {"own": own} == expected and len(expected) == 3

    lines = {one.get_linestyle(): one.get_xydata().tolist() for one in ax.lines}
    assert lines["-"] == [[0.3, -0.5], [0.3, 1.5]] and lines[":"] == [[0.3, 1.5], [0.3, 2.5]]

    for name in ("efficiency", "optimal_n", "selection", "feasible_map"):
        caption = stored.figure(name).caption
        assert {"30%", "4%", "55%", "1,234"} <= set(re.findall(r"\d[\d,]*\d%?|\d%", caption))
        assert "surge" in caption and "flood" not in caption and rule in caption


def test_names_are_drawn_as_typed_and_leave_room_for_the_panel(results_of, tmp_path):
    names = [r"from $5 to $\frac{9", "W" * 60, "a long name " * 4 + "indeed", "流行"]
    stored = results_of(
        ONE_DESIGN
        + "limits: {epsilon: 0.5, eta: 0.5}\nscenarios:\n"
        + "".join(f"  '{name}': {{p: 0.0{4 + at}}}\n" for at, name in enumerate(names))
    )
    figure = stored.figure("scenarios", width=3.5)
    save(figure, [tmp_path / "figure.svg"])
    assert names[0] in (tmp_path / "figure.svg").read_text("utf-8")
    assert all(name in figure.caption for name in names)
    (ax,) = figure.axes
    assert ax.get_position().width > 0.3
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_an_only_design_is_shown_where_it_fails_and_so_is_the_worst_of_many_scenarios(results_of):
    scenarios = {f"s{at}": {"p": 0.5 if at == 5 else 0.001 * at} for at in range(1, 25)}
    stored = results_of(f"{ONE_DESIGN}limits: {{epsilon: 0.1}}\nscenarios: {scenarios}")
    assert not stored.optimal["feasible"].any()
    shown = shown_in(stored.figure("scenarios").axes[0])
    assert len(shown) == 22 and shown["s5"][0] == stored.scenarios["fn_exact"].max() > 0.1

    tables = FrontPage(Path("results/study"), {}, stored.results.outline.tables).tables()
    assert "scenarios" in [table.name for table in tables]


@pytest.mark.parametrize("n", ["[5, 7]", "{auto: true, from: 5, to: 7}"])
def test_a_study_with_no_design_gets_an_empty_figure(results_of, n):
    stored = results_of(
        f"replicates: 20\ngrid: {{n: {n}, L: 2, p: 0.4, K: 5}}\nlimits: {{epsilon: 0.01}}\n"
        "certify: {budget: 1e5}\nscenarios: {surge: {p: 0.5}}"
    )
    (ax,) = stored.figure("scenarios").axes
    assert not shown_in(ax) and ax.texts
