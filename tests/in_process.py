"""Runs a study's steps in this process, with no Snakemake."""

import runpy
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

from conftest import ROOT

from gridpool.pipeline import graph as graphs
from gridpool.pipeline.packing import Packing
from gridpool.pipeline.session import Session
from gridpool.study.studyfile import load_study


def graph_of(file="study.yaml", *settings):
    return graphs.graph_of(load_study([file], settings), ROOT)


def run_step(graph, *steps):
    """As one job."""
    rule, params = steps[0].rule, SimpleNamespace(steps=steps, context=graph.context)
    job = SimpleNamespace(params=params, log=[graph.root / "logs" / f"{rule}.log"], threads=1)
    runpy.run_path(str(ROOT / "scripts" / f"{rule}.py"), {"snakemake": job})


def run(file="study.yaml", *settings, stop_after=None, summary=False, forced=()):
    """Make the tables, or only so many steps toward them. Returns what the run said."""
    graph = graph_of(file, *settings)
    session = Session(Packing(graph))
    session.force(step for rule in forced for step in graph.of_rule(rule))
    left_out = {"plot_figures"} | (set() if summary else {"summarise_study"})
    steps = [step for step in session.status.outdated if step.rule not in left_out]
    with redirect_stderr(StringIO()) as said:
        session.announce()
        if steps:
            session.start(steps)
            for step in steps[:stop_after]:
                run_step(graph, step)
            if stop_after is None:
                session.finish()
    return said.getvalue()


def tables(folder="results/study"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("tables/*.csv")}
