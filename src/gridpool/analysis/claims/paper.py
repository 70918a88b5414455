"""Look-ups of the labels that a study gives to the paper's own design and decoders.

A study may list each of them several times, under different labels. The order plays no part.
"""

from gridpool.model.decoders.plain import Paper, Retest
from gridpool.model.designs.grid import Grid
from gridpool.model.populations import Independent, Risk
from gridpool.study.schema import Study


def grids(study: Study) -> list[str]:
    """The labels of the square grid, if the study has it under the paper's model."""
    if _other_model(study):
        return []
    return sorted({spec.label for spec in study.schemes if spec.built_in is Grid})


def algorithm_1(study: Study) -> list[str]:
    """The labels of the decoder that the paper's bounds and claims are about."""
    return _strict(study, Paper)


def two_stage(study: Study) -> list[str]:
    """Those of the decoder of Remark 6.1."""
    return _strict(study, Retest)


def obstacle(study: Study) -> str:
    """What the study must change before the paper's claims can be judged by it, if anything."""
    if change := _other_model(study):
        return change
    if not grids(study):
        return "add the scheme `grid`"
    labels = algorithm_1(study)
    if not labels:
        return "add the decoder `paper`, with no tolerance"
    entries = [spec for spec in study.decoders if spec.label in labels]
    if study.is_searched and any(one.auto or any(one.axes.get("tolerance", ())) for one in entries):
        return (
            "give the entries of the decoder `paper` that have a tolerance a `label` of their own"
        )
    if further := study.limits.each[0].further:
        return f"remove limits.{further[0][0]}"
    if not study.costs.counts_only_tests:
        return "remove the prices of a transfer and a round from `costs`"
    return "give each scenario `required: false`" if study.required_scenarios else ""


def _other_model(study: Study) -> str:
    """The changes that would give the study the paper's model."""
    changes = {
        "set `loads: uniform`": not study.uniform,
        "set `assay: ideal`": not study.ideal_assay,
        "set `population: independent`": study.population.built_in not in (Independent, Risk),
        "remove the keys that alter the model": study.settings.alter_the_model,
    }
    return " and ".join(change for change, is_needed in changes.items() if is_needed)


def _strict(study: Study, decoder: type) -> list[str]:
    entries = [spec for spec in study.decoders if grids(study) and spec.built_in is decoder]
    fixed = [spec for spec in entries if "tolerance" not in spec.auto]
    return sorted({spec.label for spec in fixed if 0 in spec.axes.get("tolerance", (0,))})
