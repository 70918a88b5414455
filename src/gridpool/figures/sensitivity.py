"""The share of positives found, by their Ct."""

from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.analysis.shared_design import at_shared_design, best_variants
from gridpool.figures.side_by_side import shared_design_panels
from gridpool.figures.style import finish, note, series

_FEWEST_POSITIVES = 20


def draw(results: Results) -> Figure:
    study = results.study
    best = best_variants(at_shared_design(results.rates, study), study)
    cell = ["scheme", "decoder", *results.design_columns, "p"]
    cell += [*study.model_columns, *study.decoder_columns]
    figure, shown = shared_design_panels(results, results.sensitivity.merge(best[cell]))
    for ax, _, rows in shown:
        rows = rows[rows["positives"] >= _FEWEST_POSITIVES]
        if rows.empty:
            note(ax, "Too few positives")
            ax.update_datalim([(15, 0), (40, 100)])
        for index, decoder in enumerate(results.rates["decoder"].unique()):
            points, style = rows[rows["decoder"] == decoder], series(index)
            ct, found = points["ct"] + 0.5, 100 * points["sensitivity"]
            margin = 196 * points["sensitivity_se"]
            low, high = (found - margin).clip(lower=0), (found + margin).clip(upper=100)
            ax.fill_between(ct, low, high, color=style["color"], alpha=0.15, linewidth=0)
            ax.plot(ct, found, **style, markersize=max(2, 4.5 - 0.8 * index), label=decoder)
        ax.set_ylim(-3, 103)
    title = f"Sensitivity by Ct, with 95% bands; parameters chosen for η = {results.eta:g}"
    return finish(figure, title, "Ct of the sample", "Positives found (%)")
