"""Every scheme's frontier of tests per item against the share missed."""

from itertools import product

from matplotlib.figure import Figure

from gridpool.analysis.results import Results, evenly_spaced
from gridpool.figures.style import finish, joined, note, panels, rate_scale, series

#: By the number of rounds; the last is for any more.
_MARKERS = ("o", "s", "^", "D")
#: The panels stop at this share missed, or at the loosest ε if that is larger.
_MOST_MISSED = 0.15


def draw(results: Results) -> Figure:
    ps = evenly_spaced(results.study.grid.p, 3)
    shown = list(product(evenly_spaced(results.models, 3), ps))
    figure, axes = panels(len(shown), len(ps) if len(ps) > 1 else None, 3.0, sharey=True)
    top = max(_MOST_MISSED, *results.epsilons)
    league = results.league[(results.league["eta"] == results.eta)]
    league = league[league["fn_rate"] <= 2 * top]
    schemes = list(results.rates["scheme"].unique())
    for ax, (model, p) in zip(axes, shown, strict=True):
        ax.set_title(joined(results.describe(model), f"p = {p:g}"))
        rows = results.of_model(league[league["p"] == p], model)
        if rows.empty:
            note(ax, "No scheme is within η")
        for index, scheme in enumerate(schemes):
            colour = series(index)["color"]
            ax.plot([], [], color=colour, label=scheme)
            for rounds, points in rows[rows["scheme"] == scheme].groupby("rounds"):
                marker = _MARKERS[min(int(str(rounds)), len(_MARKERS)) - 1]
                ax.plot(points["efficiency"], points["fn_rate"], marker=marker, color=colour, ms=3)
        for rounds in sorted(set(league["rounds"])):
            marker = _MARKERS[min(rounds, len(_MARKERS)) - 1]
            label = f"{rounds} round{'s' * (rounds > 1)}"
            ax.plot([], [], marker, color="0.4", markersize=4, label=label)
        rate_scale(ax, "y", top)
    title = f"Tests against misses, with an FP rate below η = {results.eta:g}"
    return finish(figure, title, "Tests per item E", "Positives missed (%)")
