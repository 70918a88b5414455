"""The figure of by how much each decoder differs from the reference, on the same readings."""

from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from gridpool.analysis.measures.intervals import Interval
from gridpool.analysis.optima.views import well_simulated
from gridpool.report.answers import cost_name, prices
from gridpool.report.figures import marks, words
from gridpool.report.figures.marks import Style
from gridpool.report.figures.page import MOST_PANELS, MOST_SERIES, Page
from gridpool.report.figures.style import StyledFigure
from gridpool.report.prose import given_percent, span
from gridpool.results.finished import Results, evenly_spaced

_SHARES = {"fn": "Positives missed", "fp": "Negatives flagged", "success": "Success rate"}
_REFERENCE: Style = {"color": marks.NEUTRAL, "linestyle": "-", "linewidth": 0.7, "zorder": 1}
#: Of one decoder. With more, only the first, a middle one and the last are shown.
_MOST_VARIANTS = 4
_FEWEST_ON_A_CURVE = 4
_INTERVALS = "Bars are paired 95% confidence intervals, and may be smaller than the points."


class _Measure(NamedTuple):
    """One of the differences in differences.csv, as its axis shows it."""

    column: str
    title: str
    unit: str
    factor: float

    def of(self, rows: pd.DataFrame) -> tuple[pd.Series, Interval]:
        ends = (self.factor * rows[f"{self.column}_{end}"].to_numpy() for end in ("low", "high"))
        return self.factor * rows[self.column], Interval(*ends)


def draw_differences(results: Results) -> StyledFigure:
    """Along a curve if the designs differ in one parameter, and otherwise in a row for each."""
    page, reference = Page(), results.study.reference
    cells = _with_series(page, results)
    caption = (
        f"Each decoder's value less that of {reference}, on the same designs and the same readings."
    )
    page.remark(_INTERVALS if results.study.replicates else "All values are exact.")
    if cells.empty:
        marks.note(page.panels([[]])[0], "No design has both decoders")
        return page.finish(caption)

    measures = [
        _Measure(f"{stem}_difference", title, "percentage points", 100)
        for stem, title in _SHARES.items()
        if cells[f"{stem}_difference"].notna().any()
    ]
    if cells["cost_difference"].any():
        measures.append(_Measure("cost_difference", cost_name(results).capitalize(), "", 1))
        page.remark(prices(results))
    styles = _styles(page, results, cells)
    cells = cells[cells["series"].isin(styles)]
    if swept := _swept(results, cells):
        _curves(page, results, cells, measures, styles, swept)
    else:
        _rows(page, results, cells, measures, styles)
    page.key(f"{reference} (reference)", **_REFERENCE)
    has_successes = cells["success_difference"].notna().any()
    page.remark(f"Less is better{', except for the success rate' if has_successes else ''}.")
    page.remark(words.MEANINGS["success_rate"] if has_successes else "")
    page.remark(words.symbols(results))
    return page.finish(caption)


def _designs(results: Results) -> list[str]:
    """The columns that name a row. In a search, each design has its own variant of a decoder."""
    columns = results.columns
    of_decoder = columns.decoder if results.study.is_searched else []
    return ["scheme", *columns.design, *columns.setting, *of_decoder]


def _with_series(page: Page, results: Results) -> pd.DataFrame:
    """The rows to choose from. `series` names each one's decoder, and any variant of it."""
    cells, columns = results.differences, results.columns
    if results.study.is_searched:
        return well_simulated(cells, columns).assign(series=lambda rows: rows["decoder"])
    cells, shown = cells.assign(series=""), []
    for decoder, rows in cells.groupby("decoder", sort=False):
        varied = [name for name in columns.decoder if rows[name].nunique(dropna=False) > 1]
        labels = [words.commas(str(decoder), one) for one in words.of_rows(results, rows, varied)]
        cells.loc[rows.index, "series"], variants = labels, [*dict.fromkeys(labels)]
        most = _MOST_VARIANTS if len(variants) <= _MOST_VARIANTS else 3
        shown += page.some(variants, most, f"variants of {decoder}")
    return cells[cells["series"].isin(shown)]


def _styles(page: Page, results: Results, cells: pd.DataFrame) -> dict[str, Style]:
    """By the series' labels. The variants of an only decoder go from light to dark."""
    decoders = dict(zip(cells["series"], cells["decoder"], strict=True))
    labels = page.some([*decoders], MOST_SERIES, "decoders and their variants")
    styles = {}
    for at, label in enumerate(labels):
        colour = marks.of_method(results.colour_of(decoders[label]))["color"]
        if labels[1:] and cells["decoder"].nunique() == 1:
            colour = marks.of_step(at, len(labels))["color"]
        styles[label] = marks.of_method(at) | {"color": colour, "markersize": 3.5}
        page.key(label, **styles[label] | {"linestyle": "none"})
    return styles


def _swept(results: Results, cells: pd.DataFrame) -> str | None:
    """The column that alone tells a scheme's designs apart, if it has enough values for a curve."""
    columns = results.columns
    asked = [columns.column(sweep["x"]) for sweep in results.study.figures.sweeps or ()]
    for x in (*asked, *columns.scheme, "n", "L"):
        if x in columns.design and cells[x].notna().all() and not results.study.is_searched:
            is_alone = not cells.duplicated(["scheme", "series", *columns.setting, x]).any()
            if is_alone and cells[x].nunique() >= _FEWEST_ON_A_CURVE:
                return x
    return None


def _curves(
    page: Page,
    results: Results,
    cells: pd.DataFrame,
    measures: list[_Measure],
    styles: dict[str, Style],
    x: str,
) -> None:
    """A row of panels for each setting and scheme, with a panel for each measure."""
    room = MOST_PANELS // max(3, len(measures))
    schemes = page.some(cells["scheme"].unique().tolist(), room, "schemes")
    cases = page.cases(results, ["model", "p"], room // len(schemes))
    shown = [(case, scheme, one) for case in cases for scheme in schemes for one in measures]
    titles = [[scheme, *case.title] for case, scheme, _ in shown]
    axes = page.panels(titles, len(measures), 2.2, sharex=True)
    marks.number_scale(axes[0], "x", cells[x])
    for ax, (case, scheme, measure) in zip(axes, shown, strict=True):
        of_panel = case.rows_of(cells[cells["scheme"] == scheme]).sort_values(x)
        for label, style in styles.items():
            rows = of_panel[of_panel["series"] == label]
            values, interval = measure.of(rows)
            ax.vlines(rows[x], *interval, style["color"], linewidth=0.7)
            ax.plot(rows[x], values, **style | {"linewidth": 0.8})
        ax.axhline(0, **_REFERENCE)
        ax.set_ylabel(
            f"Δ {measure.title.lower()}" + (f"\n({measure.unit})" if measure.unit else "")
        )
    for ax in axes[-len(measures) :]:
        ax.set_xlabel(words.of_axis(results, x))


def _rows(
    page: Page,
    results: Results,
    cells: pd.DataFrame,
    measures: list[_Measure],
    styles: dict[str, Style],
) -> None:
    """A panel for each measure, with a row for each design in each setting."""
    room, keys = page.room_for_rows(len(styles), len(measures)), _designs(results)
    designs = cells.drop_duplicates(keys)[keys].assign(limits="")
    total = len(designs)
    is_searched = results.study.is_searched
    if (total > room or is_searched) and len(best := _best_designs(results, designs)):
        designs, whose = best, "its decoder" if is_searched else results.study.reference
        page.remark(f"Each row is the best design of {whose} for the ε that it names.")
        page.remark_on_best_designs(results)
    if len(designs) > room:
        most = designs.groupby(results.columns.setting, dropna=False).size().max()
        cases = page.cases(results, ["model", "p"], room // most)
        designs = pd.concat([case.rows_of(designs) for case in cases])
        designs = designs.iloc[evenly_spaced(range(len(designs)), room)]
    page.shows(len(designs), total, "designs")

    columns = results.columns
    named = [*results.varying, "p", *columns.scheme, "n", "L"]
    named += [column for column in columns.decoder if column in keys]
    values = zip(*(words.of_rows(results, designs, [column]) for column in named), strict=True)
    titles = [
        [limits, scheme if cells["scheme"].nunique() > 1 else "", *of_row]
        for limits, scheme, of_row in zip(designs["limits"], designs["scheme"], values, strict=True)
    ]
    names = [name or designs["scheme"].iloc[0] for name in page.distinct(titles)]
    axes = page.rows([[one.title] for one in measures], names, len(measures), len(styles))
    cells = cells.merge(designs.assign(y=range(len(designs))), on=keys)
    for ax, measure in zip(axes, measures, strict=True):
        _dots(ax, cells, measure, styles)
    page.remark(words.DESIGN)


def _best_designs(results: Results, designs: pd.DataFrame) -> pd.DataFrame:
    """Those that are best for the reference, or in a search for another decoder.

    The column `limits` says for which values of ε.
    """
    chosen, keys = results.chosen, _designs(results)
    is_reference = chosen["decoder"] == results.study.reference
    best = chosen[chosen["feasible"] & (is_reference != results.study.is_searched)]
    best = best.sort_values([*results.columns.setting, "scheme", "epsilon"])
    epsilons = best.groupby(keys, dropna=False, sort=False)["epsilon"]
    limits = epsilons.agg(lambda values: f"ε = {span(values, given_percent)}")
    return limits.reset_index(name="limits").merge(designs[keys])


def _dots(ax: Axes, cells: pd.DataFrame, measure: _Measure, styles: dict[str, Style]) -> None:
    for at, (label, style) in enumerate(styles.items()):
        rows = cells[cells["series"] == label]
        values, interval = measure.of(rows)
        marks.dots(ax, values, rows["y"] + marks.offset(at, len(styles)), interval, style)
    ax.axvline(0, **_REFERENCE)
    ax.set_xlabel(f"Difference\n({measure.unit})" if measure.unit else "Difference")
    ax.margins(x=0.08)
    ax.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
