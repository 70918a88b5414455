"""gridpool installed outside the checkout."""

import subprocess
import sys
import zipfile

import pytest
from conftest import ROOT, TINY, Project


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_carries_the_workflow(project, wheel, tmp_path):
    zipfile.ZipFile(wheel).extractall(tmp_path / "site packages")
    project.env["PYTHONPATH"] = str(tmp_path / "site packages")
    project.write(TINY)
    assert "site packages/gridpool/_workflow/profiles" in project.make_tables()
    assert "rates.csv" in project.tables()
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
    project.call(sys.executable, "-m", "venv", "an env")
    package = wheel if source == "wheel" else f"git+{ROOT.as_uri()}"
    project.call(
        "an env/bin/python", "-m", "pip", "install", "-c", ROOT / "constraints.txt", package
    )
    project.env["PATH"] = "/usr/bin:/bin"
    project.call("an env/bin/gridpool", "run", "--report")
    assert project.tables("paper") == papers_tables
    assert (project.folder / "results" / "paper" / "figures" / "efficiency.pdf").exists()
