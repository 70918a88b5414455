"""How often `decode` holds sound and faulty plates in doubt, and what its rules cost in tests.

Each plate is simulated, exported with all its wells, and read back as a user's would be. A plate
that tries the checks holds at least one positive below Ct 30, unless its case says otherwise.
It also measures how well `decode` estimates the prevalence.
"""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import target

from gridpool.files.exports.scales import CtScale
from gridpool.files.tables import write_table
from gridpool.lab.decode.calls import INCONCLUSIVE, POSITIVE, call_samples
from gridpool.lab.decode.checks import check_run
from gridpool.lab.decode.inference import Prevalence, implied_prevalence
from gridpool.lab.decode.readings import read_run
from gridpool.lab.decode.run import LAB_ASSAY, DecodeSettings, ReadOptions, Run
from gridpool.lab.layout import make_layout, read_layout
from gridpool.lab.plates import along_rows
from gridpool.model import (
    CtMixture,
    Design,
    Hyper,
    Posterior,
    Prior,
    Qpcr,
    Readings,
    Rectangle,
    ct_from_load,
)

#: The plates behind a rate. Those that must be close to 1% or to 95% need more.
PLATES, MANY_PLATES = 200, 1000
SETTINGS = DecodeSettings()
ROUGH_ASSAY = Qpcr(noise_sd=1.0, cutoff=34, dropout=0.05, contamination=0.005)
STRONG_CT = 30
SHAPE = (8, 12)


class Setting(NamedTuple):
    design: Design
    prevalence: float


class Outcome(NamedTuple):
    is_held: bool
    #: For each sample: the retests that the rules add to the posterior's own, and all tests.
    added: float
    tests: float
    missed: int
    positives: int
    #: The share of the samples that are inconclusive in the end.
    left: float


STUDIED = {
    "49 samples in 12 pools": Setting(Hyper(items=49, pools=12, L=2), 0.03),
    "384 samples in 69 pools": Setting(Rectangle(n=17, L=3, items=384), 0.02),
    # A nearly full plate has no empty wells to give a mistake away.
    "384 samples in 90 pools": Setting(Hyper(items=384, pools=90, L=3), 0.02),
}


class Lab:
    """Simulates plates of one design. A plate is an 8 by 12 array of Ct values."""

    def __init__(self, setting: Setting, folder: Path) -> None:
        self.design, self.prevalence = setting
        self.rng, self.export = np.random.default_rng(2020), folder / "export.csv"
        write_table(folder / "layout.csv", make_layout(self.design))
        self.layout = read_layout(folder / "layout.csv")

    def pools(self, times: float = 1, assay: Qpcr = LAB_ASSAY, strong: bool = True) -> np.ndarray:
        """The pools' Ct values, at so many times the planned prevalence."""
        loads = self.loads(times)
        while strong and not (ct_from_load(loads) < STRONG_CT).any():
            loads = self.loads(times)
        return self.measured(loads, assay)

    def measured(self, loads: np.ndarray, assay: Qpcr) -> np.ndarray:
        read = [assay.read(loads[members, None], self.rng)[0] for members in self.design.pools]
        return ct_from_load(read)

    def loads(self, times: float) -> np.ndarray:
        positive = self.rng.random(self.design.n_items) < times * self.prevalence
        return positive * CtMixture().draw(self.rng, self.design.n_items)

    def plate(self, times: float = 1, assay: Qpcr = LAB_ASSAY) -> np.ndarray:
        return filled(self.pools(times, assay))

    def with_control(self, plate: np.ndarray) -> np.ndarray:
        """With an unlabelled positive control in any well that the layout leaves free."""
        plate.flat[self.rng.integers(self.design.n_pools, plate.size)] = self.rng.uniform(18, 32)
        return plate

    def with_next_control(self, plate: np.ndarray) -> np.ndarray:
        """The same, in the well that follows the last pool."""
        plate.flat[self.design.n_pools] = self.rng.uniform(18, 32)
        return plate

    def with_other_work(self, plate: np.ndarray) -> np.ndarray:
        """With a run of free wells given to single tests, of which any share amplify."""
        start, end = np.sort(self.rng.integers(self.design.n_pools, plate.size + 1, 2))
        cts = ct_from_load(CtMixture().draw(self.rng, end - start))
        plate.flat[start:end] = np.where(self.rng.random(cts.size) < self.rng.random(), cts, np.inf)
        return plate

    def read(self, plate: np.ndarray) -> Run:
        cts = [f"{ct:.2f}" if ct < np.inf else "N/A" for ct in plate.flat]
        lines = map(",".join, zip(along_rows(96), cts, strict=True))
        self.export.write_text("\n".join(["Well,Cq", *lines]))
        return read_run(self.layout, [self.export], CtScale(), ReadOptions())

    def is_held(self, plate: np.ndarray) -> bool:
        return bool(check_run(self.layout, self.read(plate), SETTINGS))

    def outcome(self, settings: DecodeSettings, rounds: int) -> Outcome:
        """Of any sound plate, with single tests of its inconclusive samples in a second round."""
        loads = self.loads(1)
        run = self.read(filled(self.measured(loads, settings.qpcr)))
        doubts = check_run(self.layout, run, settings)
        # A plate that is held would be run again, and a plan does not count that.
        calls = call_samples(self.layout, run, settings)
        waiting = calls.labels == INCONCLUSIVE

        prior = Prior(calls.model.prevalences[0], settings.loads, settings.assay)
        values = calls.model.scale.as_loads(run.values)[:, None]
        plain = Posterior(settings.threshold, retest_above=settings.retest_above or 0.999)
        without_rules = plain.decode(Readings(self.layout.design, values, prior)).inconclusive
        if rounds > 1:
            singly = ct_from_load(settings.qpcr.read(loads[None], self.rng))
            calls.add_retests(Run(CtScale(), np.where(waiting, singly, np.nan)), False)
        return Outcome(
            is_held=bool(doubts),
            added=waiting.mean() - without_rules.mean(),
            tests=self.design.efficiency + (rounds > 1) * waiting.mean(),
            missed=np.count_nonzero((loads > 0) & (calls.labels != POSITIVE)),
            positives=np.count_nonzero(loads),
            left=np.mean(calls.labels == INCONCLUSIVE),
        )


def sound_plates(lab: Lab, settings: DecodeSettings, rounds: int = 2) -> Outcome:
    """The outcomes of many plates, as arrays, once they have been held to their targets."""
    plates = Outcome(*np.transpose([lab.outcome(settings, rounds) for _ in range(MANY_PLATES)]))
    target(f"Of {MANY_PLATES} sound plates: % in doubt", 100 * plates.is_held.mean(), at_most=1)
    if rounds > 1:
        target("Tests per sample that the rules add", plates.added.mean(), at_most=0.01)
    print(f"       % of samples that end inconclusive: {100 * plates.left.mean():.3g}")
    return plates


def filled(cts: np.ndarray, order: str = "C") -> np.ndarray:
    """The plate with these readings first, along its rows or, in order F, down its columns."""
    wells = np.append(cts, np.full(96, np.inf))[:96]
    return wells.reshape(SHAPE, order=order)


def after(empty: int, plate: np.ndarray) -> np.ndarray:
    return filled(np.append(np.full(empty, np.inf), plate))


Cases = dict[str, Callable[[Lab], np.ndarray]]
#: At most 1% of these may be held in doubt.
CORRECT: Cases = {
    "correct": lambda lab: lab.plate(),
    "correct, with a control": lambda lab: lab.with_control(lab.plate()),
    "correct, with a control next to the pools": lambda lab: lab.with_next_control(lab.plate()),
}
#: At least 90% of these must be.
MISPLACED: Cases = {
    "turned": lambda lab: np.rot90(lab.plate(), 2),
    "shifted by a row": lambda lab: after(12, lab.plate()),
    "filled by columns": lambda lab: filled(lab.pools(), "F"),
}
#: And at least 95% of these, if they have 384 samples. They need not hold a strong positive.
SHUFFLED: Cases = {"shuffled": lambda lab: filled(lab.rng.permutation(lab.pools(strong=False)))}
OTHERS: Cases = {
    "shifted by one well": lambda lab: after(1, lab.plate()),
    "correct, with other work": lambda lab: lab.with_other_work(lab.plate()),
    "no positive, with other work": lambda lab: lab.with_other_work(filled(np.array([]))),
    "correct, with a rough assay": lambda lab: lab.plate(assay=ROUGH_ASSAY),
}


def placements(lab: Lab, cases: Cases, plates: int, **limit: float) -> None:
    for name, make in cases.items():
        held = 100 * np.mean([lab.is_held(make(lab)) for _ in range(plates)])
        what = f"Of {plates} plates, {name}: % in doubt"
        if limit:
            target(what, held, **limit)
        else:
            print(f"       {what}: {held:.4g}")


def intervals(lab: Lab) -> None:
    # The interval depends on nothing but the number of positive pools.
    by_count: dict[int, Prevalence] = {}

    def interval(cts: np.ndarray) -> Prevalence:
        count = int(SETTINGS.scale.is_positive(cts).sum())
        if count not in by_count:
            by_count[count] = implied_prevalence(lab.design, Run(CtScale(), cts), SETTINGS)
        return by_count[count]

    for times in (1, 2, 3):
        truth = times * lab.prevalence
        what = f"Of {MANY_PLATES} intervals at a prevalence of {truth:.0%}: % that cover it"
        found = [interval(lab.pools(times, strong=False)) for _ in range(MANY_PLATES)]
        target(f"{what}, on any plate", coverage(found, truth), at_least=93, at_most=98)
        # Leaving out the plates with no strong positive leaves out intervals that are too low.
        found = [interval(lab.pools(times)) for _ in range(MANY_PLATES)]
        target(f"{what}, with a strong positive", coverage(found, truth), at_least=93)
        warned = 100 * np.mean([lab.prevalence < one.low for one in found])
        print(f"         and % above the plan's {lab.prevalence:.0%}: {warned:.4g}")


def coverage(found: list[Prevalence], truth: float) -> float:
    return 100 * float(np.mean([one.low <= truth <= one.high for one in found]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for title, setting in STUDIED.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(title)
            lab = Lab(setting, Path(scratch))
            sound_plates(lab, SETTINGS)
            limit = {"at_least": 95} if lab.design.n_items == 384 else {}
            placements(lab, SHUFFLED, MANY_PLATES, **limit)
            intervals(lab)
            placements(lab, CORRECT, MANY_PLATES, at_most=1)
            placements(lab, MISPLACED, PLATES, at_least=90)
            placements(lab, OTHERS, PLATES)
