"""Runs a study's steps in this process, wired as the rules wire them, with no Snakemake."""

import runpy
from pathlib import Path
from types import SimpleNamespace

from conftest import ROOT

from gridpool.pipeline.clearing import clear, drop_needless_copy
from gridpool.pipeline.messages import announcement, what_moved
from gridpool.pipeline.plan import Plan
from gridpool.pipeline.survey import Survey
from gridpool.study.cataloguing import catalogue_of
from gridpool.study.studyfile import load_study


class Files(SimpleNamespace):
    """Snakemake's named inputs or outputs, which can also be looped over."""

    def __iter__(self):
        for value in vars(self).values():
            yield from map(str, value if isinstance(value, list) else [value])


def plan_of(file="study.yaml", *settings):
    return Plan(catalogue_of(load_study([file], settings)), ROOT)


def job_of(plan, step):
    def table(name):
        return plan.root / "tables" / f"{name}.csv"

    by_ct = plan.root / ".by_ct.npz" if plan.by_ct else []
    rates = Files(rates=table("rates"), baselines=table("baselines"), by_ct=by_ct)
    optima = Files(optimal=table("optimal"), claims=table("claims"), league=table("league"))
    rates.classes = table("classes") if plan.by_class else []
    optima.sensitivity = table("sensitivity") if plan.by_ct else []
    shards = Files(
        simulations=plan.paths("simulate_shard"), baselines=plan.paths("simulate_baselines")
    )
    races = plan.paths("certify_optima")
    inputs, outputs = {
        "aggregate_rates": (shards, rates),
        "certify_optima": (Files(simulations=step.needs), []),
        "select_designs": (Files(races=races, **vars(rates)), optima),
        "record_provenance": ([*rates, *optima], Files(provenance=plan.root / "provenance.json")),
        "summarise_study": ([], Files(summary=plan.root / "summary.txt")),
    }.get(step.rule, ([], []))
    params = SimpleNamespace(
        step=step,
        study=plan.study,
        folder=plan.study.folder,
        task=plan.tasks.get(step.path.stem),
        catalogue=plan.catalogue,
        placements=plan.placements_of(step),
        races=[plan.tasks[path.stem] for path in races],
        fingerprint=plan.fingerprint,
        ingredients=plan.ingredients,
    )
    log = str(plan.root / "logs" / f"{step.rule}.log")
    return SimpleNamespace(input=inputs, output=outputs, params=params, log=[log], threads=1)


def run_step(plan, step):
    runpy.run_path(str(ROOT / "scripts" / f"{step.rule}.py"), {"snakemake": job_of(plan, step)})


def run(file="study.yaml", *settings, stop_after=None, summary=False):
    """Make the tables, or only so many steps toward them. Returns what the run said."""
    plan = plan_of(file, *settings)
    survey = Survey(plan)
    said = list(announcement(survey))
    left_out = {"plot_figures"} if summary else {"plot_figures", "summarise_study"}
    steps = [step for step in survey.outdated if step.rule not in left_out]
    if steps:
        cleared = clear(survey, tables_are_remade=False)
        said += what_moved(cleared)
        for step in steps[:stop_after]:
            run_step(plan, step)
        if stop_after is None:
            drop_needless_copy(plan.root, cleared)
    return "\n".join(said)


def tables(folder="results/study"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("tables/*.csv")}
