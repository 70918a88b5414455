"""The share of positives found, by their Ct."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.analysis.shared_design import at_shared_design, best_variants
from gridpool.figures import palette
from gridpool.figures.axes import note
from gridpool.figures.page import Page
from gridpool.figures.side_by_side import shared_design_panels

_FEW_POSITIVES = 20


def draw(results: Results) -> Figure:
    page, study = Page(), results.study
    best = best_variants(at_shared_design(results.rates, study), study)
    cells = results.sensitivity.merge(best[results.cell_columns])
    for panel in shared_design_panels(page, results, cells):
        ax = panel.ax
        if panel.rows.empty:
            note(ax, "No positive was simulated")
            ax.update_datalim([(15, 0), (40, 100)])
        for index, (decoder, bins) in enumerate(panel.rows.groupby("decoder", sort=False)):
            style = palette.of_method(results.colour_of(str(decoder)))
            style["markersize"] = max(2.2, 4.5 - 0.7 * index)
            ct, found = bins["ct"] + 0.5, 100 * bins["sensitivity"]
            low, high = _wilson(bins["found"].to_numpy(), bins["positives"].to_numpy())
            ax.fill_between(ct, 100 * low, 100 * high, color=style["color"], alpha=0.1, linewidth=0)
            ax.plot(ct, found, **style, label=decoder)
            few = bins["positives"] < _FEW_POSITIVES
            if few.any():
                ax.plot(ct[few], found[few], **style | {"linestyle": "none"}, mfc="white")
                page.key(f"Fewer than {_FEW_POSITIVES} positives", marker="o", mfc="white")
        ax.set_ylim(-3, 103)
    title = f"Sensitivity by Ct, with 95% bands; parameters chosen for η = {results.eta:g}"
    return page.finish(title, "Ct of the sample", "Positives found (%)")


def _wilson(found: Any, positives: Any, z: float = 1.96) -> tuple[Any, Any]:
    """Wilson's interval, which stays wide where a few positives were all found, or all missed."""
    centre = (found + z * z / 2) / (positives + z * z)
    margin = z * np.sqrt(found * (positives - found) / positives + z * z / 4) / (positives + z * z)
    return centre - margin, centre + margin
