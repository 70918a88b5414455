"""The list of all figures, with the studies that get each. This does not import matplotlib.

To add a figure, write a function that takes the `Results` and returns `Page.finish(caption)`, and
name it in `_ALL`.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridpool.analysis.claims import paper
from gridpool.analysis.measures.cells import MEASURES
from gridpool.errors import errors_in, require
from gridpool.files.digests import digest
from gridpool.results.outline import Outline
from gridpool.study.schema import Study
from gridpool.study.values import Auto

#: A run writes the first two.
FORMATS = ("png", "pdf", "svg")
#: Section 6 is about small p.
_ASYMPTOTIC_P = 0.02
_EXACT = ["fn_exact", "fp_exact", "efficiency_exact"]
_LONGEST_NAME = 80

Test = Callable[[Study, Outline], bool]


def _always(study: Study, outline: Outline) -> bool:
    return True


class FigureSpec(NamedTuple):
    """A kind of figure: its name, the function that draws it, and the studies that get it."""

    name: str
    #: The function that draws it, as MODULE.NAME in this package.
    function: str
    #: Whether a study has the data for it. It can then be asked for by name.
    can_show: Test = _always
    #: Whether it says something about such a study, so that a run draws it.
    is_for: Test = _always
    #: One that needs no table but the rates, and neither ε nor η, is kept when those change.
    needs_only_rates: bool = False


class Drawing(NamedTuple):
    """A figure to draw. Unlike a `FigureSpec` it is plain data, for a job and its key."""

    name: str
    function: str
    #: For the function, after the results.
    arguments: Mapping[str, str]


def _has_papers_model(study: Study, outline: Outline) -> bool:
    return outline.has_exact_rates and bool(paper.grids(study))


def _has_small_p(study: Study, outline: Outline) -> bool:
    return _has_papers_model(study, outline) and study.grid.p[0] <= _ASYMPTOTIC_P


def _has_algorithm_1(study: Study, outline: Outline) -> bool:
    return bool(paper.algorithm_1(study))


def _has_exact_rates(study: Study, outline: Outline) -> bool:
    return outline.has_exact_rates


def _has_schemes(study: Study, outline: Outline) -> bool:
    return len({spec.label for spec in study.schemes}) > 1


def _has_decoders(study: Study, outline: Outline) -> bool:
    return len({spec.label for spec in study.decoders}) > 1


def _has_decoder_variants(study: Study, outline: Outline) -> bool:
    is_auto = any(spec.auto for spec in study.decoders)
    return is_auto or sum(spec.count for spec in study.decoders) > 1


def _has_table(name: str) -> Test:
    return lambda study, outline: name in outline.tables


def _has_choice(study: Study, outline: Outline) -> bool:
    return study.is_searched or bool(outline.varied)


def _has_trend(study: Study, outline: Outline) -> bool:
    """At one prevalence, several methods are better seen side by side."""
    is_one_method = not (_has_schemes(study, outline) or _has_decoders(study, outline))
    return len(study.grid.p) > 1 or is_one_method


def _has_several_settings(study: Study) -> bool:
    """One number makes no figure."""
    return len(study.grid.p) * len(study.models) * len(study.limits.epsilon) > 1


def _chooses(size: str) -> Test:
    def test(study: Study, outline: Outline) -> bool:
        is_auto = any(size in spec.auto for spec in study.schemes)
        is_auto |= isinstance(getattr(study.grid, size), Auto)
        is_chosen = is_auto or size in outline.varied
        return is_chosen and _has_trend(study, outline) and _has_several_settings(study)

    return test


def _lists_designs(study: Study, outline: Outline) -> bool:
    """A search simulates scattered cells, and most of them briefly."""
    return not study.is_searched


def _lists_n_and_L(study: Study, outline: Outline) -> bool:
    has_both = {"n", "L"} <= {*outline.varied}
    return has_both and _lists_designs(study, outline) and _has_trend(study, outline)


def _lists_decoders(study: Study, outline: Outline) -> bool:
    return _lists_designs(study, outline) and bool({*outline.columns.decoder} & {*outline.varied})


_judges_the_paper = _has_table("claims")

_ALL = [
    FigureSpec("schemes", "by_method.draw_schemes", _has_schemes),
    FigureSpec("decoders", "by_method.draw_decoders", _has_decoders),
    FigureSpec("scenarios", "scenarios.draw", _has_table("scenarios")),
    FigureSpec("efficiency", "efficiency.draw", is_for=_has_trend),
    FigureSpec("optimal_L", "optimal_sizes.draw_L", is_for=_chooses("L")),
    FigureSpec("optimal_n", "optimal_sizes.draw_n", is_for=_chooses("n")),
    FigureSpec("selection", "selection.draw", is_for=_has_choice),
    FigureSpec("league", "league.draw", _has_schemes),
    FigureSpec("classes", "risk_classes.draw", _has_table("classes")),
    FigureSpec("tradeoff", "tradeoff.draw", _has_decoder_variants, _lists_decoders),
    FigureSpec("sensitivity", "sensitivity.draw", _has_table("sensitivity")),
    FigureSpec("feasible_map", "feasible_map.draw", is_for=_lists_n_and_L),
    FigureSpec("asymptotes", "asymptotes.draw", _has_small_p, _has_trend),
    FigureSpec(
        "agreement", "agreement.draw", _has_exact_rates, _lists_designs, needs_only_rates=True
    ),
    FigureSpec("bounds", "bounds.draw", _has_algorithm_1, _judges_the_paper, needs_only_rates=True),
    FigureSpec(
        "toy_example",
        "toy_example.draw",
        _has_papers_model,
        _judges_the_paper,
        needs_only_rates=True,
    ),
    FigureSpec(
        "poisson_limit",
        "poisson_limit.draw",
        _has_papers_model,
        _judges_the_paper,
        needs_only_rates=True,
    ),
]
#: In the order of the report.
FIGURES = {figure.name: figure for figure in _ALL}


def possible_figures(study: Study, outline: Outline) -> dict[str, Drawing]:
    """All that can be asked for by name. The study's own sweeps come first."""
    with errors_in(f"{study.source}: figures.sweeps"):
        drawings = [sweep(study, outline, **axes) for axes in study.figures.sweeps or ()]
    for figure in FIGURES.values():
        if figure.can_show(study, outline):
            drawings.append(Drawing(figure.name, figure.function, {}))
    return {drawing.name: drawing for drawing in drawings}


def figures_for(study: Study, outline: Outline) -> list[Drawing]:
    """Those that a run draws."""
    idle = [figure.name for figure in FIGURES.values() if not figure.is_for(study, outline)]
    return [one for one in possible_figures(study, outline).values() if one.name not in idle]


def needs_only_rates(drawing: Drawing) -> bool:
    return drawing.name in FIGURES and FIGURES[drawing.name].needs_only_rates


def sweep(study: Study, outline: Outline, x: str, y: str) -> Drawing:
    """The measure `y` against the column `x`, both named as in rates.csv."""
    columns = outline.columns
    measures = [measure.name for measure in MEASURES] + _EXACT
    setting = [column for column in columns.setting if study.uniform or column != "K"]
    numeric = [*columns.chosen, *setting, "rounds", "replicates", *measures]
    headers = [columns.header(column) for column in numeric]
    x = _spelt_as_in(headers, columns.respelt(x), "x: rates.csv has no numeric column")
    y = _spelt_as_in(headers[-len(measures) :], y, "y: rates.csv has no measure")
    arguments = {"x": columns.column(x), "y": columns.column(y)}
    return Drawing(f"{y}_by_{_for_a_file(x, headers)}", "sweep.draw", arguments)


def _spelt_as_in(headers: list[str], typed: str, problem: str) -> str:
    alike = [typed] if typed in headers else _in_any_case(typed, headers)
    require(len(alike) == 1, f"{problem} '{typed}'. Choose from: {', '.join(headers)}.")
    return alike[0]


def _in_any_case(word: str, headers: list[str]) -> list[str]:
    return [header for header in headers if header.casefold() == word.casefold()]


def _for_a_file(header: str, headers: list[str]) -> str:
    """A name that is safe, and is no other column's, even where file names ignore letter case.

    >>> _for_a_file("pools", ["n", "pools"]), _for_a_file("../µl", ["../µl"])[:6]
    ('pools', '____l_')
    """
    safe = re.sub(r"[^A-Za-z0-9_]", "_", header)[:_LONGEST_NAME]
    is_plain = safe == header == _in_any_case(header, headers)[0]
    return safe if is_plain else f"{safe}_{digest(header)[:6]}"
