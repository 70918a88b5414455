"""gridpool installed outside the checkout."""

import re
import subprocess
import sys
import tomllib
import zipfile

import openpyxl
import pytest
from conftest import QUICK, ROOT, TINY, Project

from gridpool import load


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
def test_the_wheel_carries_the_workflow(project, wheel, tmp_path):
    zipfile.ZipFile(wheel).extractall(tmp_path / "site packages")
    project.env["PYTHONPATH"] = str(tmp_path / "site packages")
    project.write(QUICK)
    project.make_tables()
    (manifest,) = project.folder.glob("results/study/.seals/aggregate_rates.*")
    assert "scripts/aggregate_rates.py" in manifest.read_text() and "rates.csv" in project.tables()
    where = project.call(sys.executable, "-c", "from gridpool.pipeline import *; print(WORKFLOW)")
    assert "site packages/gridpool/_workflow" in where
    assert "Wrote q.yaml" in project.call("gridpool", "init", "q.yaml", "--from", "qpcr")


@pytest.fixture(scope="module")
def papers_tables(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("checkout"))
    project.call("gridpool", "run", "--", "tables")
    return project.tables("paper")


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_reproduces_the_papers_study(project, wheel, papers_tables, source):
    """The git case installs the last commit."""
    project.env.pop("PYTHONPATH", None)
    project.call(sys.executable, "-m", "venv", "an env")
    package = wheel if source == "wheel" else f"git+{ROOT.as_uri()}"
    project.call(
        "an env/bin/python", "-m", "pip", "install", "-c", ROOT / "constraints.txt", package
    )
    project.env["PATH"] = "/usr/bin:/bin"
    project.call("an env/bin/gridpool", "run", "--report")
    assert project.tables("paper") == papers_tables
    assert (project.folder / "results" / "paper" / "figures" / "efficiency.pdf").exists()


def lower_bounds():
    """Each dependency, pinned to the oldest version that pyproject.toml allows."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounds = [re.match(r"(.+)>=([\d.]+)", requirement) for requirement in wanted]
    assert all(bounds), "every dependency needs a lower bound"
    return [f"{bound[1]}=={bound[2]}" for bound in bounds]


@pytest.mark.install
def test_the_oldest_allowed_versions_work(project, wheel):
    project.env.pop("PYTHONPATH", None)
    project.call(sys.executable, "-m", "venv", "an env")
    project.call("an env/bin/python", "-m", "pip", "install", wheel, *lower_bounds())
    project.env["PATH"] = f"{project.folder}/an env/bin:/usr/bin:/bin"

    def gridpool(line, *more):
        return project.call("gridpool", *line.split(), *more)

    for command in ("", "init", "run", "prune", "plan", "layout", "decode"):
        assert "Usage" in gridpool(f"{command} --help")

    project.write(f"{TINY}decoders: [paper, posterior]\n")
    gridpool("run study.yaml --report")
    results = load(project.folder / "results" / "study")
    assert len(results.optimal) and results.figure_names
    for file in ("report.html", *(f"figures/{name}.pdf" for name in results.figure_names)):
        assert (results.folder / file).exists()

    bench = ROOT / "examples" / "bench"
    gridpool("plan --prevalence 5% --levels 30 --epsilon 0.1 --eta 0.01")
    gridpool("layout --n 7 --L 3 -o layout.xlsx --samples", bench / "samples.csv")
    gridpool("decode --scale ct --prevalence 5% -o calls.xlsx layout.xlsx", bench / "readings.csv")
    calls = openpyxl.load_workbook(project.folder / "calls.xlsx").active
    assert [row[0] for row in calls.values if "positive" in row] == ["007", "023", "038"]
