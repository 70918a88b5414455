import gc
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests run side by side, and idle BLAS threads would spin on each other's cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# By default, a twentieth of the time would go into collecting next to no garbage.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "released"
#: At this prevalence no rival pools at all, so the baselines cost nothing.
QUICK = "replicates: 50\ngrid: {n: [5, 7], L: [2, 3], p: 0.4, K: [5, 9]}\n"
#: The paper's lists of n and L, as entries of `grid`.
SIZES = "n: {from: 3, to: 50, primes: true}, L: {from: 2, to: 14}"
#: An assay under which small pools miss next to nothing.
CLEAN_QPCR = "{kind: qpcr, cutoff: 40, dropout: 0, contamination: 0}"
TINY = "replicates: 50\ngrid: {n: [5, 7], L: [2, 3], p: 0.05, K: 5}\n"


@pytest.fixture(scope="session", autouse=True)
def source_is_followed_once():
    """Each study follows the same imports through gridpool's source, which no test edits in place.

    A test that imitates another library or another version gets answers of its own.
    """
    from gridpool.pipeline import code, dependencies

    follow = dependencies.Dependencies.of_imports
    remembered = cache(lambda imports, *imitated: follow(imports))

    def of_imports(imports):
        return remembered(tuple(imports), code.LIBRARY, dependencies._version)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dependencies.Dependencies, "of_imports", of_imports)
        yield


class Project:
    """A user's folder, and the commands that they type in it."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.env = os.environ | {"PATH": path}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)  # users have bytecode, which can go stale

    def private_checkout(self):
        """Run a private copy of the code, which the test may edit."""
        copy = self.folder / "checkout"
        copy.mkdir()
        for name in ("src", "scripts", "workflow", "profiles", "config"):
            shutil.copytree(ROOT / name, copy / name)
        for name in ("Snakefile", "environment.yml"):
            shutil.copy(ROOT / name, copy)
        self.env["PYTHONPATH"] = str(copy / "src")
        return copy

    def write(self, text, name="study.yaml"):
        (self.folder / name).write_text(text, encoding="utf-8")

    def call(self, *command, fails=False):
        done = subprocess.run(
            [str(word) for word in command],
            cwd=self.folder,
            env=self.env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert (done.returncode != 0) == fails, done.stdout
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout

    @contextmanager
    def start(self, *command, **options):
        """In a process group of its own, whose number is its pid, and which ends with the block."""
        with subprocess.Popen(
            command,
            cwd=self.folder,
            env=self.env,
            start_new_session=True,
            # A shell ignores SIGINT in background jobs, and their children would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **options,
        ) as running:
            try:
                yield running
            finally:
                if running.poll() is None:  # so the number is still its own
                    os.killpg(running.pid, signal.SIGKILL)

    def wait_for(self, name, running):
        """Until the process has made that file."""
        deadline = time.monotonic() + 300
        while not (self.folder / name).exists():
            assert running.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)

    def make_tables(self, *more, cores=2, **options):
        command = ["gridpool", "run", "study.yaml", "--cores", cores, "--", "tables", *more]
        return self.call(*command, **options)

    def tables(self, name="study"):
        found = {p.name: p.read_bytes() for p in self.folder.glob(f"results/{name}/tables/*.csv")}
        assert found
        return found

    def shards(self, name="study"):
        """When each was written."""
        paths = [*self.folder.glob(f"results/{name}/shards/*.json")]
        paths += self.folder.glob(f"results/{name}/baselines/*.json")
        return {path: path.stat().st_mtime_ns for path in paths}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "a folder")


@pytest.fixture
def study_of(tmp_path):
    from gridpool.study.studyfile import load_study

    def load(text, *settings):
        path = tmp_path / "study.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_study([path], settings)

    return load


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs `gridpool` in this process, and returns all that it printed."""
    from gridpool.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["gridpool", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = "".join(capsys.readouterr()) + str(stop.value.code or "")
        assert bool(stop.value.code) == fails, printed
        return printed

    return run


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder. Returns a function that writes a file there."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="study.yaml"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")

    return write


@pytest.fixture
def results_of(here, monkeypatch):
    """Makes the tables of a study in this process, and opens them."""
    from in_process import run

    from gridpool import load

    monkeypatch.setattr("gridpool.simulation.rivals._MEZARD_POSITIVES", 1000)

    def results(text):
        here(text)
        run()
        return load("results/study")

    return results


@pytest.fixture
def no_formulas(monkeypatch):
    """Hides the exact rates from selection, so that a test can check simulation against them."""
    monkeypatch.setattr(
        "gridpool.analysis.measures.formulas.Formulas.apply_to", lambda self, row: False
    )


@pytest.fixture
def graph_from(study_of):
    from gridpool.pipeline.graph import StepGraph
    from gridpool.study.catalogue import catalogue_of

    def graph(text, *settings):
        study = study_of(text, *settings)
        return StepGraph(study, catalogue_of(study), ROOT)

    return graph


@pytest.fixture
def saved(tmp_path):
    def save(content, name="design"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
