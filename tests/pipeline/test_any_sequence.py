"""Random sequences of edits, copies, deletions, shifted times, prunes, and forced or cut runs."""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import in_process
import pytest
from conftest import QUICK
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from in_process import graph_of, tables

import gridpool
from gridpool.pipeline.clearing import delete, unneeded

RESULTS = Path("results/study")
MODEL = """{}
import pathlib, sys
sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "lib"))
from far_helper import CUT
sys.path.pop(0)

class Cut:
    def read(self, loads, rng):
        return loads.max(axis=0) * (loads.max(axis=0) > CUT)
"""
#: The seed, η, and a constant in a helper outside the folder of the user's class.
versions = st.tuples(
    st.sampled_from([1, 2]), st.sampled_from([0.5, 0.9]), st.sampled_from([0, 0.3])
)


def write_study(version, comment=""):
    seed, eta, cut = version
    for name, text in (
        ("own/mine.py", MODEL.format(comment)),
        ("lib/far_helper.py", f"CUT = {cut:.1f}"),
    ):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    study = QUICK.replace("[5, 7]", "5") + f"seed: {seed}\nlimits: {{epsilon: 0.9, eta: {eta}}}\n"
    Path("study.yaml").write_text(study + "assay: own/mine.py:Cut")


def run(**options):
    """Planning and the jobs are processes of their own, and each imports the helper afresh."""
    sys.modules.pop("far_helper", None)
    graph_of()
    sys.modules.pop("far_helper")
    in_process.run(**options)


@pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")
@pytest.mark.slow
def test_tables_are_always_a_fresh_runs_and_finished_ones_stay_loadable(here, tmp_path):
    def fresh(version):
        """A results folder of that version, made in an empty place."""
        folder, back = tmp_path / "-".join(map(str, version)), Path.cwd()
        if not folder.exists():
            folder.mkdir()
            os.chdir(folder)
            write_study(version)
            run()
            os.chdir(back)
        return folder / RESULTS

    class Researcher(RuleBasedStateMachine):
        @initialize(version=versions)
        def begin(self, version):
            os.chdir(tempfile.mkdtemp(dir=tmp_path))
            self.finished = []
            self.edit(version, "")
            self.run_to_the_end()

        @rule(version=versions, comment=st.sampled_from(["", "# a remark"]))
        def edit(self, version, comment):
            self.version = version
            write_study(version, comment)

        @rule(version=versions, steps=st.integers(0, 5))
        def edit_and_interrupt(self, version, steps):
            self.edit(version, "")
            run(stop_after=steps)

        @rule(version=versions, part=st.sampled_from([".", "tables", ".seals", "shards"]))
        def copy_in(self, version, part):
            self.by_hand(
                lambda: shutil.copytree(fresh(version) / part, RESULTS / part, dirs_exist_ok=True)
            )

        @rule(which=st.integers(0, 99), how=st.sampled_from(["delete", "cut", "swap"]))
        def harm(self, which, how):
            patterns = ("tables/*", "shards/*", "baselines/*", ".seals/*", "provenance.json")
            files = [path for pattern in patterns for path in sorted(RESULTS.glob(pattern))]
            if files:
                path, other = files[which % len(files)], files[(which + 1) % len(files)]
                content = other.read_bytes() if how == "swap" else path.read_bytes()[:-40]
                self.by_hand(path.unlink if how == "delete" else lambda: path.write_bytes(content))

        def by_hand(self, harm):
            """Only a result that the researcher overwrites or deletes in person may be lost."""
            before = self.loadable()
            harm()
            destroyed = [result for result in before if result not in self.loadable()]
            self.finished = [result for result in self.finished if result not in destroyed]

        @rule(
            forced=st.sampled_from(["simulate_shard", "aggregate_rates", "select_designs"]),
            steps=st.none() | st.integers(0, 3),
        )
        def force(self, forced, steps):
            drawing = RESULTS / "figures" / "efficiency.svg"
            drawing.parent.mkdir(exist_ok=True)
            drawing.write_text("<svg/>")
            run(forced=[forced], stop_after=steps)
            assert not drawing.exists() and list(RESULTS.glob("*/*/figures/efficiency.svg"))

        @rule(hours=st.sampled_from([-5, 5]), pattern=st.sampled_from(["**/*", "**/tables/*"]))
        def shift_times(self, hours, pattern):
            for path in Path().glob(pattern):
                os.utime(path, (time.time() + 3600 * hours,) * 2)

        @rule()
        def prune(self):
            sys.modules.pop("far_helper", None)
            delete(RESULTS, unneeded(graph_of()))

        @rule()
        def run_to_the_end(self):
            run()
            assert tables() == tables(fresh(self.version))
            assert gridpool.load(RESULTS).study.seed == self.version[0]
            self.finished.append(tables())
            loadable = self.loadable()
            assert all(result in loadable for result in self.finished)
            kept = [frozenset(tables(entry).items()) for entry in RESULTS.glob("history/*")]
            assert len(set(kept)) == len(kept)

        def loadable(self):
            found = []
            for folder in (RESULTS, *RESULTS.glob("history/*"), *RESULTS.glob("set-aside/*")):
                try:
                    gridpool.load(folder)
                except gridpool.errors.InputError:
                    continue
                found.append(tables(folder))
            return found

        def teardown(self):
            if hasattr(self, "finished"):
                self.run_to_the_end()

    examples = int(os.environ.get("SEQUENCES", 8))
    run_state_machine_as_test(
        Researcher, settings=settings(max_examples=examples, stateful_step_count=12)
    )
