"""Look-ups of the labels that a study gives to the paper's own design and decoders."""

from gridpool.model.decoders.local import Paper, Retest
from gridpool.model.designs.grid import Grid
from gridpool.model.populations import Independent, Risk
from gridpool.study.schema import Study


def grid_label(study: Study) -> str | None:
    """The label of the square grid, if the study has it under the paper's model."""
    if not (study.uniform and study.ideal_assay) or study.settings.alter_the_model:
        return None
    if study.population.built_in not in (Independent, Risk):
        return None
    return next((spec.label for spec in study.schemes if spec.built_in is Grid), None)


def algorithm_1(study: Study) -> str | None:
    """The label of the decoder that the paper's bounds and claims are about."""
    return _strict(study, Paper)


def two_stage(study: Study) -> str | None:
    """That of Remark 6.1."""
    return _strict(study, Retest)


def _strict(study: Study, decoder: type) -> str | None:
    for spec in study.decoders if grid_label(study) else ():
        if spec.built_in is decoder and 0 in spec.axes.get("tolerance", (0,)):
            return spec.label
    return None
