"""The project's own rules: its layers, its dependencies and its docs."""

import ast
import doctest
import re
import shutil
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml
from conftest import ROOT
from in_process import run

import gridpool
from gridpool.study.catalogue import catalogue_of
from gridpool.study.schema import FigureOptions, GridAxes, LimitAxes, Study

#: A package may import only from those before it. The version depends on none of them.
LAYERS = [
    "__version__", "errors", "model", "theory", "files", "simulation", "study", "analysis",
    "results", "report", "pipeline", "lab", "stored", "api", "cli",
]  # fmt: skip
PACKAGE = ROOT / "src" / "gridpool"
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "config" / "README.md"]


def test_imports_point_down_and_only_the_pipeline_imports_snakemake():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *below in ((prefix + alias.name).split(".") for alias in node.names):
                    assert top != "snakemake" or path.parent.name == "pipeline", path
                    assert top != "gridpool" or LAYERS.index(below[0]) <= layer, path


def test_no_module_imports_in_a_circle_even_for_its_annotations_or_within_a_function():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, path
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    is_the_version = inner == "gridpool.__version__"
                    imports[name] |= {inner if inner in paths or is_the_version else node.module}
    assert "gridpool.model.parts" in imports["gridpool.model.assays"]
    TopologicalSorter(imports).prepare()  # which raises an error that names the circle


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from gridpool.cli import app; app(['--help'], standalone_mode=False)", {"numpy"}),
        ("from gridpool.cli.studies import find_study; find_study('paper')", {"numpy"}),
        (
            "import gridpool.analysis.optima.tasks, gridpool.study.parts, gridpool.pipeline.steps",
            {"pydantic", "joblib"},
        ),
    ],
)
def test_help_and_simulation_jobs_import_nothing_heavy(project, code, absent):
    printed = project.call(sys.executable, "-c", f"{code}; import sys; print(*sys.modules)")
    loaded = set(printed.splitlines()[-1].split())
    assert "gridpool" in loaded
    assert not loaded & {"snakemake", "pandas", "matplotlib", "scipy", *absent}


def test_the_conda_environment_and_the_pins_agree_with_pyproject():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert {*conda, *pip["pip"]} == {*wanted, "pip", "python>=3.11"}
    pins = (ROOT / "constraints.txt").read_text().casefold()
    assert all(f"\n{re.match('[a-z-]+', name)[0]}==" in pins for name in wanted)


def test_every_module_and_class_has_a_docstring_and_no_two_public_classes_share_a_name():
    undocumented, homes = [], defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        module, place = ast.parse(path.read_bytes()), path.relative_to(PACKAGE).as_posix()
        if not ast.get_docstring(module):
            undocumented.append(place)
        for node in ast.walk(module):
            if isinstance(node, ast.ClassDef):
                if not ast.get_docstring(node):
                    undocumented.append(f"{place}: {node.name}")
                if not node.name.startswith("_"):
                    homes[node.name].append(place)
    shared = {name: places for name, places in homes.items() if len(places) > 1}
    assert homes["Study"] == ["study/schema.py"]
    assert (undocumented, shared) == ([], {})


def test_the_package_and_its_citation_have_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert project["version"] == citation["version"] == gridpool.__version__


def test_every_study_key_is_documented():
    text = (ROOT / "config" / "README.md").read_text(encoding="utf-8")
    sections = {"grid": GridAxes, "limits": LimitAxes, "figures": FigureOptions}
    keys = [f"{name}.{key}" for name, section in sections.items() for key in section.model_fields]
    assert all(f"`{key}`" in text for key in [*keys, *Study.model_fields.keys() - sections.keys()])


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_studies_and_python_in_the_docs_work(page, study_of):
    text = page.read_text(encoding="utf-8")
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), f"{link}#{anchor}"
    for study in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        loaded = study_of(study)
        assert "path" in loaded.loads.options or catalogue_of(loaded).cells > 0
    for session in re.findall(r"```pycon\n(.*?)```", text, re.DOTALL):
        example = doctest.DocTestParser().get_doctest(session, {}, page.name, None, 0)
        assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)[0] == 0


def test_the_bench_example_runs_as_written(project):
    shutil.copytree(ROOT / "examples", project.folder / "examples")
    text = (ROOT / "docs" / "bench.md").read_text(encoding="utf-8")
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", text, re.MULTILINE)
    assert len(steps) >= 3
    for command, shown in steps:
        assert project.call("bash", "-c", command) == shown


@pytest.mark.slow
def test_the_tutorial_finds_what_it_says(cli):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    study, model, assay, schemes = re.findall(r"```(?:yaml|python|text)\n(.*?)```", text, re.DOTALL)
    Path("faint.py").write_text(model)

    def best_costs(content):
        Path("first.yaml").write_text(content)
        run("first.yaml")
        return gridpool.load("results/first").optimal.query("rule == 'certified'")

    ideal, faint = best_costs(study), best_costs(study + assay)
    assert faint["feasible"].all() and faint["efficiency"].sum() > ideal["efficiency"].sum()
    assert "setting assay" in cli("compare results/first")
    assert set(best_costs(study + assay + schemes)["scheme"]) == {"grid", "dorfman"}
