"""Every file that a study makes, each tied to a key: the digest of all that shapes it.

A shard has its key in its name. A table or figure has a fixed name, so it gets an empty stamp file
named after the key. Either way a change shows as a missing file, whatever the timestamps say.
"""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.figures import FIGURES, FORMATS, figures_for
from gridpool.pipeline.fingerprint import LIBRARY, code_files, digest, files_digest
from gridpool.pipeline.resources import Cost
from gridpool.pipeline.shards import FORMAT, Order, Shard, file_digest
from gridpool.study.preflight import on_ct_scale
from gridpool.study.schema import Study
from gridpool.study.tasks import baseline_tasks, slices
from gridpool.study.work import BaselineTask, SimulationTask

TABLES = ("rates", "baselines", "optimal", "claims", "sensitivity")


class Step(NamedTuple):
    stamp: Path
    outputs: dict[str, Path]


class Plan:
    def __init__(self, study: Study, scripts: Path) -> None:
        self.study = study
        self.root = Path("results") / study.name
        self._scripts = scripts
        self._files: dict[Any, tuple[dict[str, str], str]] = {}

        self.simulations: dict[str, Shard] = {}
        for name, task, models in slices(study):
            order = self._order(task, "simulate_shard")
            name = f"{name}.{order.key}"
            self.simulations[name] = Shard(self.root / "shards" / f"{name}.json", order, models)
        self.baselines: dict[str, Shard] = {}
        for p, baseline in baseline_tasks(study).items():
            order = self._order(baseline, "simulate_baselines")
            name = f"p{p!r}.{order.key}"
            self.baselines[name] = Shard(self.root / "baselines" / f"{name}.json", order)
        #: Of all the code and data that the simulations depend on.
        self.fingerprint = digest(sorted({found for _, found in self._files.values()}))

        by_ct = on_ct_scale(study)
        self.figures = figures_for(study, by_ct)
        self.steps: dict[str, Step] = {}
        self._add_steps(by_ct)

    @property
    def shards(self) -> list[Shard]:
        return [*self.simulations.values(), *self.baselines.values()]

    @property
    def tables(self) -> dict[str, Path]:
        made = self.steps["aggregate_rates"].outputs | self.steps["select_designs"].outputs
        return {name: path for name, path in made.items() if name in TABLES}

    def cost(self, shard: str) -> Cost:
        return Cost(self.simulations[shard].order.task)

    def _order(self, task: SimulationTask | BaselineTask, script: str) -> Order:
        # The variants of a part differ in numbers only, so they name the same files.
        parts = {(part.role, part.kind, *part.texts()): part for part in task.parts}
        which = (script, *parts)
        if which not in self._files:
            files = code_files(self._scripts / f"{script}.py")
            digests = [files_digest(files)]
            for part in parts.values():
                source = part.source(self.study.folder)
                own = code_files(source) if source else {}
                data = {
                    str(path): file_digest(path) for path in part.data(self.study.folder).values()
                }
                digests += [files_digest(own), *data.values()]
                files = files | own | data
            self._files[which] = files, digest(digests, FORMAT, _versions("numpy", "scipy"))
        files, fingerprint = self._files[which]
        return Order(digest(task, fingerprint), task, self.study.folder, files)

    def _add_steps(self, by_ct: bool) -> None:
        study, tables = self.study, {name: self._table(name) for name in TABLES}
        resolved = study.resolved()

        def add(name: str, entries: list[Path], outputs: dict[str, Path], *inputs: Any) -> str:
            code = files_digest(code_files(*entries))
            key = digest(code, _versions("numpy", "scipy", "pandas", "matplotlib"), *inputs)
            self.steps[name] = Step(self.root / ".stamps" / name / key, outputs)
            return key

        def script(name: str) -> Path:
            return self._scripts / f"{name}.py"

        outputs = {name: tables[name] for name in ("rates", "baselines")}
        outputs |= {"by_ct": self.root / ".by_ct.npy"} if by_ct else {}
        shards = [shard.order.key for shard in self.shards]
        columns = [study.model_columns, [variant.columns for variant in study.decoder_variants]]
        rates = add("aggregate_rates", [script("aggregate_rates")], outputs, shards, columns)

        outputs = {name: tables[name] for name in TABLES[2:] if by_ct or name != "sensitivity"}
        settings = resolved["limits"], resolved["grid"]
        optimal = add("select_designs", [script("select_designs")], outputs, rates, settings)

        # The figures' modules are imported by name, so the script's imports do not reach them.
        modules = [LIBRARY / "gridpool" / "figures" / f"{name}.py" for name in self.figures]
        entries, outputs = [script("plot_figures"), *modules], self._figures(self.figures)
        figures = add("plot_figures", entries, outputs, optimal, resolved["figures"])

        outputs = {
            "summary": self.root / "summary.txt",
            "provenance": self.root / "provenance.json",
        }
        add("summarise_study", [script("summarise_study")], outputs, figures, resolved)

    def _table(self, name: str) -> Path:
        return self.root / "tables" / f"{name}.csv"

    def _figures(self, names: Iterable[str]) -> dict[str, Path]:
        folder = self.root / "figures"
        return {f"{name}_{f}": folder / f"{name}.{f}" for name in names for f in FORMATS}

    def remove_outdated_results(self) -> None:
        """Delete the tables and figures of an earlier study, so that a failed run leaves none."""
        current = {
            path
            for step in self.steps.values()
            if step.stamp.exists()
            for path in step.outputs.values()
        }
        possible = {
            *map(self._table, TABLES),
            *self._figures(FIGURES).values(),
            *(path for step in self.steps.values() for path in step.outputs.values()),
            self.root / "report.html",
        }
        for path in possible - current:
            path.unlink(missing_ok=True)

    def outdated_shards(self) -> list[Path]:
        """The shards that this study does not use, with their logs, and what faults left behind."""
        used = {*self.simulations, *self.baselines}
        patterns = [
            f"{folder}/*.{suffix}"
            for folder in ("shards", "baselines", "logs/shards", "logs/baselines")
            for suffix in ("json", "log", "damaged")
        ]
        return [
            path
            for pattern in (*patterns, "**/.*.partial")
            for path in sorted(self.root.glob(pattern))
            if path.stem not in used or path.suffix == ".damaged"
        ]


@cache
def _versions(*packages: str) -> list[str]:
    return [version(package) for package in packages]
