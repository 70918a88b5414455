import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

from gridpool.errors import InputError
from gridpool.report.figures.index import sweep
from gridpool.report.figures.marks import join_points
from gridpool.results.outline import Outline
from gridpool.study.columns import Columns

HYPER = "replicates: 20\ngrid: {p: 0.1, K: 1}\ndecoders: [comp, definite]\nschemes:\n"


def series_labels(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def marks_of(figure, panel=0):
    lines = figure.axes[panel].lines
    return [line.get_xydata().tolist() for line in lines if line.get_linestyle() == "None"]


def series_of(figure, panel=0):
    """The points of each series, by its label."""
    return dict(zip(series_labels(figure), marks_of(figure, panel), strict=False))


def cells_shown(figure):
    return tuple(map(int, re.search(r"(\d+) of the (\d+) cells", figure.get_suptitle()).groups()))


def test_a_sweep_marks_the_limits_and_says_that_the_decoder_is_told(results_of):
    stored = results_of(
        "replicates: 5\ngrid: {n: [5, 7], L: 2, p: 0.1}\nloads: ct_mixture\ndecoders: [comp]\n"
        "limits: {epsilon: [0.3, 0.301], ppv: 0.9}\nassay: {kind: qpcr, noise_sd: [0.2, 1]}"
    )

    def limits(ax, axis):
        return [line.get_data()[axis][0] for line in ax.lines if line.get_linestyle() == ":"]

    figure = stored.figure("sweep", x="n", y="fn_rate")
    for ax in figure.axes:
        assert limits(ax, 1) == [0.3, 0.301] and ax.get_ylim()[1] > 0.301
    figure.draw_without_rendering()
    lower, upper = (text.get_window_extent() for text in figure.axes[-1].texts)
    assert not lower.overlaps(upper)
    assert not any("_" in text.get_text() for text in figure.findobj(Text))
    for caption in (figure.caption, stored.figure("efficiency").caption):
        assert re.search(r"told[^.]*noise", caption)

    figure = stored.figure("sweep", x="ppv", y="efficiency")
    assert limits(figure.axes[0], 0) == [0.9]


def test_each_method_is_one_line_even_if_another_parameter_changes_along_it(results_of):
    stored = results_of(
        HYPER + "- {kind: hyper, items: 20, pools: [6, 12], L: 2}\n"
        "- {kind: hyper, items: 20, pools: 18, L: 3}\n- {kind: dorfman, n: 4}"
    )
    figure = stored.figure("sweep", x="pools", y="success_rate")
    hyper = stored.rates.query("scheme == 'hyper'")
    assert series_of(figure) == {
        f"hyper, {decoder}": rows[["pools", "success_rate"]].to_numpy().tolist()
        for decoder, rows in hyper.groupby("decoder")
    }
    assert re.search(r"hyper[^.]* L [^.]*pools", figure.caption)
    assert cells_shown(figure) == (6, 7) and "bound" not in figure.caption
    bars = np.concatenate([one.get_segments() for one in figure.axes[0].collections])[..., 1]
    assert len(bars) == 6 and ((bars[:, 0] >= 0) & (np.ptp(bars, axis=1) > 0.1)).all()


def test_other_columns_make_panels_and_lines_and_are_never_averaged(results_of):
    stored = results_of("replicates: 9\ngrid: {n: [5, 7], L: [2, 3], p: [0.1, 0.4], K: [2, inf]}")
    figure = stored.figure("sweep", x="N", y="fn_rate")
    titles = [ax.get_title() for ax in figure.axes]
    assert len(titles) == 4
    for (p, K, L), rows in stored.rates.groupby(["p", "K", "L"]):
        panel = titles.index(f"p = {p:g}, K = {K:g}".replace("inf", "∞"))
        assert series_of(figure, panel)[f"L = {L}"] == rows[["n", "fn_rate"]].to_numpy().tolist()

    assert cells_shown(stored.figure("sweep", x="K", y="ppv")) == (8, 16)
    scatter = stored.figure("sweep", x="efficiency", y="fn_rate")
    assert [len(points) for points in marks_of(scatter)] == [4]
    assert {"n", "L"} <= set(re.findall(r"\w+", scatter.caption))


def test_plot_draws_a_sweep_and_names_the_columns_it_knows(results_of, cli):
    results_of("replicates: 5\ngrid: {n: [5, 7], L: 2, p: 0.4, K: 5}")
    cli("plot results/study --x n --y npv --format svg")
    assert {path.name for path in Path("results/study/figures").iterdir()} == {
        "npv_by_n.svg",
        "npv_by_n.md",
    }
    unknown = cli("plot results/study --x pools --y npv", fails=True)
    assert "no numeric column 'pools'" in unknown and "n, L, items, p, K" in unknown
    assert "fn_rate, fp_rate" in cli("plot results/study --x n --y L", fails=True)
    assert "both x and y" in cli("plot results/study --x n", fails=True)


@pytest.mark.parametrize(
    ("sweeps", "message"),
    [
        ("[{x: pools, y: ppv}]", "figures.sweeps: x: .* 'pools'. Choose from: n, L, items, p, K"),
        ("[{x: n, y: succes}]", "figures.sweeps: y: .*success_rate"),
        ("[{x: n}]", "one column for x and one for y"),
        ("[{x: n, y: [ppv, npv]}]", "one column for x and one for y"),
        ("[n]", "keys x, y"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_job_is_planned(graph_from, sweeps, message):
    with pytest.raises(InputError, match=message):
        graph_from(f"grid: {{n: 5, L: 2}}\nfigures: {{sweeps: {sweeps}}}")


def test_a_new_sweep_outdates_only_the_figures(graph_from):
    before, after = (
        graph_from(f"grid: {{n: 5, L: 2}}\nfigures: {{sweeps: [{{x: {x}, y: ppv}}]}}") for x in "np"
    )
    assert before.optima.key == after.optima.key and before.plots.key != after.plots.key
    assert after.plots.outputs["ppv_by_p.png"] == Path("results/study/figures/ppv_by_p.png")


@given(st.sets(st.text("lL./µ $_", min_size=1, max_size=3) | st.text(min_size=1), max_size=5))
def test_every_parameter_gets_a_safe_file_name_of_its_own(study_of, names):
    columns = Columns({f"schemes.{name}": name for name in names - {"n", "L", "p", "K"}})
    outline, study = Outline(columns, (), False, ()), study_of("seed: 1")
    files = [sweep(study, outline, x, "npv").name for x in ["L", *columns.headers.values()]]
    assert all(re.fullmatch(r"\w{1,120}", name, re.ASCII) for name in files)
    assert len({name.casefold() for name in files}) == len(files)


@pytest.mark.parametrize(
    ("x", "pieces"), [([1, 2, 5, 10], 1), ([1, 5, 12], 2), ([1, 3, 40, 50], 2), ([0, 1, 2], 1)]
)
def test_no_line_crosses_a_far_gap(x, pieces):
    ax = Figure().subplots()
    join_points(ax, x, x, {})
    assert np.isnan(ax.lines[0].get_xdata()).sum() + 1 == pieces


@pytest.mark.parametrize(
    ("model", "applies"),
    [
        ("population: fixed\ngrid: {p: 0.104, K: 1}", True),
        ("population: fixed\ngrid: {p: 0.104, K: 2}", False),
        ("grid: {p: 0.104, K: 1}", False),
        ("population: fixed\ngrid: {p: 0.104, K: 1}\ndecoders: [comp, definite]", False),
    ],
)
def test_the_counting_bound_is_drawn_where_it_applies(results_of, model, applies):
    model += "" if "decoders" in model else "\ndecoders: [comp, dd]"
    stored = results_of(
        f"replicates: 5\n{model}\n"
        "schemes: {kind: bernoulli, items: 20, pools: [5, 10, 15], density: 0.3}\n"
    )
    assert not {"optimal_n", "optimal_L", "feasible_map"} & {*stored.figure_names}
    figure = stored.figure("sweep", x="pools", y="success_rate")
    assert (
        ("Counting bound (upper)" in series_labels(figure)) == ("2^T" in figure.caption) == applies
    )
    if applies:  # two positives among twenty items make 190 sets
        bound = dict(figure.axes[0].lines[-1].get_xydata())
        assert [bound[5], bound[7], bound[8]] == pytest.approx([32 / 190, 128 / 190, 1])
