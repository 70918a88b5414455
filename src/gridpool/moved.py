"""The forwarding of released module names to their new homes, for users' classes and scripts."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each old module, and those that now hold its names.
MOVED = {
    "gridpool.analysis.claims.rivals": ("gridpool.analysis.claims.comparisons",),
    "gridpool.analysis.results": ("gridpool.results.finished",),
    "gridpool.analysis.simulator": ("gridpool.analysis.on_demand",),
    "gridpool.analysis.status": ("gridpool.analysis.optimum_status",),
    "gridpool.analysis.summary": ("gridpool.results.summary",),
    "gridpool.baselines": (),
    "gridpool.baselines.dorfman": ("gridpool.simulation.rivals",),
    "gridpool.baselines.formulas": ("gridpool.theory.rivals",),
    "gridpool.baselines.mezard": ("gridpool.simulation.rivals",),
    "gridpool.files.results": ("gridpool.files.instruments", "gridpool.files.targets"),
    "gridpool.lab.annealing": ("gridpool.lab.decode.annealing",),
    "gridpool.lab.bare_readings": ("gridpool.lab.decode.headerless",),
    "gridpool.lab.calls": (
        "gridpool.lab.settings",
        "gridpool.lab.decode.inference",
        "gridpool.lab.decode.calls",
    ),
    "gridpool.lab.inference": ("gridpool.lab.decode.inference",),
    "gridpool.lab.matching": ("gridpool.lab.decode.matching",),
    "gridpool.lab.plan_file": ("gridpool.lab.plan.file",),
    "gridpool.lab.plate_posterior": ("gridpool.lab.decode.posterior",),
    "gridpool.lab.readings": ("gridpool.lab.decode.readings",),
    "gridpool.lab.replicates": ("gridpool.lab.decode.replicates",),
    "gridpool.lab.retests": ("gridpool.lab.decode.retests",),
    "gridpool.model.belief_ideal": ("gridpool.model.decoders.belief_ideal",),
    "gridpool.model.design": ("gridpool.model.designs.design", "gridpool.model.designs.grid"),
    "gridpool.model.posterior": ("gridpool.model.decoders.posterior",),
    "gridpool.model.protocols": ("gridpool.model.parts",),
    "gridpool.pipeline.plan": ("gridpool.pipeline.graph",),
    "gridpool.plugins": (),
    "gridpool.plugins.from_files": ("gridpool.study.file_parts",),
    "gridpool.simulation.checks": ("gridpool.model.checks",),
    "gridpool.simulation.population": ("gridpool.simulation.seeding", "gridpool.model.populations"),
    "gridpool.study.agreement": ("gridpool.analysis.agreement",),
    "gridpool.study.api": ("gridpool.api",),
    "gridpool.study.plugins": ("gridpool.study.user_code", "gridpool.model.checks"),
    "gridpool.study.results": ("gridpool.results.finished",),
    "gridpool.theory.search": ("gridpool.theory.cheapest_grid",),
}


class _Forwarder:
    """An import hook that makes each old module in `MOVED` from those that now hold its names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            names = vars(import_module(home))
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


def forward_old_modules() -> None:
    sys.meta_path.append(_Forwarder())
