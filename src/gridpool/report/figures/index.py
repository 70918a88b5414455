"""The list of all figures, with the studies that get each. This does not import matplotlib.

To add a figure, write a function that takes the `Results` and returns `Page.finish(caption)`, and
name it in `_built_in`.
"""

import re
from collections.abc import Mapping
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


class Drawing(NamedTuple):
    """A figure to draw, as plain data for a job and its key."""

    name: str
    #: The function that draws it, as MODULE.NAME in this package.
    function: str
    #: For the function, after the results.
    arguments: Mapping[str, str]


def _built_in(study: Study, outline: Outline) -> list[tuple[str, str, bool, bool]]:
    """In the order of the report, each figure's name and function, and two facts of this study.

    The first is whether it has the data, so that the figure can be asked for by name. The second
    is whether the figure says something about it, so that a run draws it.
    """
    varied, tables = set(outline.varied), outline.tables
    has_schemes = len({spec.label for spec in study.schemes}) > 1
    has_decoders = len({spec.label for spec in study.decoders}) > 1
    has_methods = has_schemes or has_decoders
    has_variants = sum(spec.count for spec in study.decoders) > 1
    has_variants |= any(spec.auto for spec in study.decoders)
    has_papers_model = outline.has_exact_rates and bool(paper.grids(study))
    has_small_p = study.grid.p[0] <= _ASYMPTOTIC_P
    # At one prevalence, several methods are better seen side by side.
    has_trend = len(study.grid.p) > 1 or not has_methods
    # One number makes no figure.
    has_table = has_trend and len(study.grid.p) * len(study.models) * len(study.limits.epsilon) > 1
    # A search simulates scattered cells, and most of them briefly.
    is_listed = not study.is_searched
    lists_decoders = is_listed and not varied.isdisjoint(outline.columns.decoder)
    lists_n_and_L = is_listed and {"n", "L"} <= varied
    chosen = varied.union(*(spec.auto for spec in study.schemes))
    chosen |= {size for size in ("n", "L") if isinstance(getattr(study.grid, size), Auto)}
    has_curves = len(study.limits.epsilon) > (1 if has_methods else 3)
    is_simulated = study.replicates > 0
    return [
        ("schemes", "costs.draw_schemes", has_schemes, True),
        ("decoders", "costs.draw_decoders", has_decoders, True),
        ("differences", "differences.draw_differences", "differences" in tables, True),
        ("scenarios", "robustness.draw_scenarios", "scenarios" in tables, True),
        ("efficiency", "costs.draw_efficiency", True, has_trend),
        ("optimal_L", "choices.draw_L", True, has_table and "L" in chosen),
        ("optimal_n", "choices.draw_n", True, has_table and "n" in chosen),
        ("selection", "choices.draw_selection", True, study.is_searched or bool(varied)),
        ("league", "misses.draw_league", True, has_schemes or has_curves),
        ("classes", "robustness.draw_classes", "classes" in tables, True),
        ("tradeoff", "misses.draw_tradeoff", has_variants, lists_decoders),
        ("sensitivity", "misses.draw_sensitivity", "sensitivity" in tables, True),
        ("feasible_map", "choices.draw_feasible_map", True, lists_n_and_L and has_trend),
        ("asymptotes", "paper.draw_asymptotes", has_papers_model and has_small_p, has_trend),
        ("agreement", "checks.draw_agreement", outline.has_exact_rates and is_simulated, is_listed),
        ("bounds", "paper.draw_bounds", bool(paper.algorithm_1(study)), "claims" in tables),
        ("toy_example", "paper.draw_toy_example", has_papers_model, "claims" in tables),
        ("poisson_limit", "paper.draw_poisson_limit", has_papers_model, "claims" in tables),
    ]


def possible_figures(study: Study, outline: Outline) -> dict[str, Drawing]:
    """All that can be asked for by name. The study's own sweeps come first."""
    with errors_in(f"{study.source}: figures.sweeps"):
        drawings = [sweep(study, outline, **axes) for axes in study.figures.sweeps or ()]
    for name, function, has_data, _ in _built_in(study, outline):
        if has_data:
            drawings.append(Drawing(name, function, {}))
    return {drawing.name: drawing for drawing in drawings}


def figures_for(study: Study, outline: Outline) -> list[Drawing]:
    """Those that a run draws."""
    idle = [name for name, _, _, is_telling in _built_in(study, outline) if not is_telling]
    return [one for one in possible_figures(study, outline).values() if one.name not in idle]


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
