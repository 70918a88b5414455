"""One module a figure, each with `draw(results) -> Figure`. This one does not import matplotlib."""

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
    "poisson_limit": "Error rates in the Poisson limit",
    "asymptotes": "Tests per positive against the asymptotes",
    "decoders": "Efficiency by decoder",
    "tradeoff": "Misses against false calls",
    "sensitivity": "Sensitivity by Ct",
}
#: A run writes the first two.
REDRAWN_FORMATS = ("png", "pdf", "svg")
#: Section 6 is about small p.
_ASYMPTOTIC_P = 0.02


def figures_for(study: Study, on_ct_scale: bool) -> list[str]:
    """The figures that this study has the data for."""
    exact = study.exact_decoders
    conditions = {
        "toy_example": exact,
        "poisson_limit": exact,
        "agreement": exact,
        "bounds": study.algorithm_1,
        "asymptotes": exact and study.grid.p[0] <= _ASYMPTOTIC_P,
        "decoders": len({spec.label for spec in study.decoders}) > 1,
        "tradeoff": len(study.decoder_variants) > 1,
        "sensitivity": on_ct_scale,
    }
    return [name for name in FIGURES if conditions.get(name, True)]
