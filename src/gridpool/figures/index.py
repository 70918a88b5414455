"""Which figures there are, and which of them a study has. This does not import matplotlib."""

from collections.abc import Collection

from gridpool.analysis import paper
from gridpool.study.schema import Study

#: Each figure's title in the report.
FIGURES = {
    "toy_example": "The method on a toy grid (the paper's Figure 1)",
    "efficiency": "Efficiency against prevalence (Figure 3)",
    "optimal_L": "Best L (Figure 4)",
    "optimal_n": "Best n (Figure 5)",
    "feasible_map": "Feasible designs",
    "agreement": "Simulated against exact rates",
    "bounds": "Bounds against exact and simulated rates",
    "poisson_limit": "Error rates in the Poisson limit (Figure 2)",
    "asymptotes": "Tests per positive against the asymptotes",
    "league": "Tests against misses, for every scheme",
    "schemes": "Efficiency by scheme",
    "decoders": "Efficiency by decoder",
    "tradeoff": "Misses against false calls",
    "sensitivity": "Sensitivity by Ct",
}
#: What a figure waits for, if not the optima: nothing at all, or only the rates.
SUBJECTS = {
    "toy_example": "method",
    "poisson_limit": "method",
    "agreement": "rates",
    "bounds": "rates",
}
#: A run writes the first two.
REDRAWN_FORMATS = ("png", "pdf", "svg")
#: Section 6 is about small p.
_ASYMPTOTIC_P = 0.02


def figures_for(study: Study, has_exact_rates: bool, on_ct_scale: bool) -> list[str]:
    """The figures that this study has the data for.

    Only a decoder's exact rates count. Those of a scheme such as Dorfman's are all zero.
    """
    schemes = len({entry.label for entry in study.schemes})
    decoders = len({entry.label for entry in study.decoders})
    papers_own = has_exact_rates and paper.grid_label(study) is not None
    conditions = {
        "toy_example": papers_own,
        "poisson_limit": papers_own,
        "agreement": has_exact_rates,
        "bounds": paper.algorithm_1(study),
        "asymptotes": papers_own and study.grid.p[0] <= _ASYMPTOTIC_P,
        "league": schemes > 1,
        "schemes": schemes > 1,
        "decoders": decoders > 1,
        "tradeoff": len(study.decoder_variants) > 1,
        "sensitivity": on_ct_scale,
    }
    return [name for name in FIGURES if conditions.get(name, True)]


def main_figure(names: Collection[str]) -> str:
    """The one that answers the study's question."""
    return next(name for name in ("schemes", "decoders", "efficiency") if name in names)
