import csv
import math
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
import time
import tomllib
from unittest import mock

import pytest
from conftest import QUICK, ROOT, TINY, Project
from in_process import run, tables

from gridpool import load
from gridpool.errors import InputError, InputWarning
from gridpool.pipeline import PER_CPU_VARIABLE
from gridpool.pipeline.clusters import PROFILES, pbs_status
from gridpool.pipeline.launching import snakemake_options
from gridpool.pipeline.resources import MAX_THREADS, Resources

STUDY = f"""
replicates: 80
replicates_per_job: 40
grid: {{n: 53, L: [2, 3], p: 0.4, K: 5}}
decoders: [paper, "{ROOT}/examples/own-model/my_model.py:Votes"]
"""
SUBMIT, STATUS, CANCEL = (
    f"--cluster-generic-{verb}-cmd" for verb in ("submit", "status", "cancel")
)
RUN_ON_PBS = ["gridpool", "run", "study.yaml", "--profile", "cluster-generic", "--", "tables"]
RUN_ON_PBS += ["--seconds-between-status-checks", "1", "--latency-wait", "2"]

#: These stand in for PBS Pro, and keep its records in pbs/. qsub runs each job in the background,
#: from another folder. It kills the first simulation, as if that had run out of memory.
QSUB = """#!/bin/bash
set -m
job="${@: -1}"
export PBS_O_WORKDIR="$PWD" PBS_JOBID="$$.server"
mkdir -p pbs
[[ "$*" =~ -o\\ ([^ ]+) ]] && folder="${BASH_REMATCH[1]}" || folder=.
touch "$folder/$PBS_JOBID.OU" || exit 1
[[ "$*" == *"-j oe"* ]] || touch "$PBS_JOBID.ER"
record="$PWD/pbs/$PBS_JOBID"
if [[ "$job" == *simulate_shard* ]]; then
    echo "$@" >> requests
    mkdir lost 2> /dev/null && doomed=yes
fi
(
    set -m
    (cd / && exec sh "$job") &
    [[ $doomed ]] && sleep 0.2 && kill -KILL -- -$!
    wait $!
    echo $? > "$record.new" && mv "$record.new" "$record"
) > /dev/null 2>&1 &
echo "$PBS_JOBID"
"""
#: Its first call finds the server down.
QSTAT = """#!/bin/bash
job="${@: -1}"
if mkdir pbs/outage 2> /dev/null; then
    echo "qstat: cannot connect to server (errno=15010)" >&2; exit 255
elif [[ ! -e "pbs/$job" ]]; then
    echo "    job_state = R"
elif [[ $1 != -x ]]; then
    echo "qstat: $job Job has finished, use -x or -H to obtain historical job information" >&2
    exit 35
else
    echo "    job_state = F"; echo "    Exit_status = $(cat "pbs/$job")"
fi
"""
#: A SLURM site that takes memory only by the flag in $TAKES. It refuses the first simulation for
#: another reason, and runs every other job at once.
SBATCH = """#!/bin/bash
if [[ " $* " != *" $TAKES "* ]]; then echo "sbatch: error: $SAYS" >&2; exit 1; fi
[[ $1 == --test-only ]] && exit 0
if [[ "$*" == *rule_simulate_shard* ]]; then
    echo "${@:1:$#-1}" >> requests
    mkdir lost 2> /dev/null && exit 1
fi
job="${@: -1}"
SLURM_JOB_ID=$$ bash -c "${job#--wrap=}" > /dev/null 2>&1 && state=COMPLETED || state=FAILED
echo "$$|$state" >> jobs
echo $$
"""
SLURM = {
    "sbatch": SBATCH,
    "sacct": '#!/bin/sh\ncase "$*" in *JobIdRaw*) cat jobs;; esac\nexit 0\n',
    "sinfo": '#!/bin/sh\nprintf "PARTITION\\nmain*\\n"\n',
    "srun": '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nexec "$@"\n',
    "scancel": "#!/bin/sh\n",
}
QDEL = '#!/bin/sh\necho "$@" >> deleted\n'

FINISHED = "qstat: 7.server Job has finished, use -x or -H to obtain historical job information"
SERVER_DOWN = "Connection refused\nqstat: cannot connect to server server (errno=15010)"


def install(folder, **scripts):
    """Make commands of these scripts, and return their folder."""
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    return str(folder)


def give_commands(project, **scripts):
    folder = install(project.folder / "site commands", **scripts)
    project.env["PATH"] = f"{folder}{os.pathsep}{project.env['PATH']}"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Makes the given scripts this process's only commands, in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    options_for(None)  # which loads Snakemake's plugins, while they can still find their tools
    return lambda **scripts: monkeypatch.setenv("PATH", install(tmp_path / "bin", **scripts))


def qstat_saying(current, historical=""):
    answers = [
        f"echo {shlex.quote(text)}" + (" >&2; exit 1" if "qstat:" in text else "")
        for text in (historical, current)
    ]
    return '#!/bin/sh\nif [ "$1" = -x ]; then {}; else {}; fi\n'.format(*answers)


def record(state, exit_status=None):
    lines = ["Job Id: 7.server", "    Job_Name = snakejob", f"    job_state = {state}"]
    if exit_status is not None:
        lines.append(f"    Exit_status = {exit_status}")
    return "\n".join(lines)


def options_for(profile, *passed_on):
    return snakemake_options(ROOT / "config" / "paper.yaml", [], profile, passed_on)


def added(profile, *passed_on):
    """The options that gridpool gives Snakemake, with their values. A user's are all "mine"."""
    options = vars(options_for(profile, *passed_on))
    values = {flag: options[flag[2:].replace("-", "_")] for flag in (STATUS, CANCEL, "--jobscript")}
    return {flag: one for flag, one in values.items() if isinstance(one, str) and one != "mine"}


@pytest.fixture
def started(monkeypatch):
    """The options with which Snakemake would have been started."""
    found = []
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr("gc.disable", lambda: None)
    monkeypatch.setattr("snakemake.cli.args_to_api", lambda one, parser: found.append(one) or True)
    return found


@pytest.fixture
def local_tables(here):
    here(STUDY.replace("replicates_per_job: 40", ""))
    run()
    return tables()


@pytest.mark.slow
def test_a_job_that_pbs_kills_is_retried_with_more_memory(project, local_tables):
    project.private_checkout()  # whose path has a space, like the working folder's
    project.write("raise SystemExit('not the standard library')", "random.py")
    project.write(STUDY)
    give_commands(project, qsub=QSUB, qstat=QSTAT, qdel=QDEL)
    printed = project.call(*RUN_ON_PBS)
    assert printed.count("warning: qstat failed") == 1
    assert re.search(r"failed.* results/study/logs/shards/", printed)

    exit_statuses = [path.read_text() for path in project.folder.glob("pbs/*.server")]
    assert [status for status in exit_statuses if status != "0\n"] == ["137\n"]
    requests = (project.folder / "requests").read_text()
    first, second, retry = map(int, re.findall(r"ncpus=1:mem=(\d+)mb", requests))
    assert retry == 2 * first == 2 * second
    assert not list(project.folder.glob("*.server.*"))
    assert len(list(project.folder.glob(".snakemake/pbs-logs/*"))) == len(exit_statuses)
    assert project.tables() == local_tables


@pytest.mark.slow
def test_an_interrupted_run_deletes_its_pbs_jobs(project):
    project.write(TINY)
    queue_for_ever = "#!/bin/sh\necho $$.server | tee -a queued\n"
    give_commands(project, qsub=queue_for_ever, qstat=qstat_saying(record("Q")), qdel=QDEL)
    command = [
        *RUN_ON_PBS[:2],
        "--verbose",
        *RUN_ON_PBS[2:],
        "--seconds-between-status-checks",
        "8",
    ]
    with project.start(*command, stderr=subprocess.PIPE, text=True) as running:
        submitted = (line for line in running.stderr if line.startswith("Submitted job"))
        next(submitted), next(submitted)
        time.sleep(0.5)  # Snakemake announces a job just before it notes it
        running.send_signal(signal.SIGINT)
        running.communicate(timeout=120)
    queued, deleted = ((project.folder / name).read_text() for name in ("queued", "deleted"))
    assert sorted(deleted.split()) == sorted(queued.split())


@pytest.mark.parametrize(
    ("current", "historical", "status"),
    [
        *((record(state), "", "running") for state in "QRHSWTE"),
        (FINISHED, record("M"), "running"),  # moved to another server
        (FINISHED, record("F", 0), "success"),
        (FINISHED, record("F", 271), "failed"),
        (FINISHED, record("F", -29), "failed"),
        (FINISHED, record("F"), "failed"),  # deleted while queued
        ("qstat: Unknown Job Id 7.server", "", "success"),  # left to Snakemake's check of its files
        (SERVER_DOWN, "", "running"),
        (FINISHED, SERVER_DOWN, "running"),
        ("", "", "running"),
    ],
)
def test_the_status_follows_qstat(site, current, historical, status):
    site(qstat=qstat_saying(current, historical))
    assert pbs_status("7.server") == status


def test_a_qstat_that_hangs_or_vanishes_is_asked_again(site, monkeypatch, capsys):
    monkeypatch.setattr("gridpool.pipeline.clusters._QSTAT_TIMEOUT_SECONDS", 0.1)
    site()
    assert pbs_status("7.server") == "running"
    site(qstat="#!/bin/sh\nexec /bin/sleep 60\n")
    assert pbs_status("7.server") == "running"
    assert capsys.readouterr().err.count("warning: qstat failed") == 1


@pytest.mark.parametrize(("code", "status"), [(0, "success"), (1, "failed")])
def test_a_job_that_ends_by_itself_needs_no_qstat(site, tmp_path, code, status):
    frame = (PROFILES["cluster-generic"] / "pbs-job.sh").read_text()
    script = frame.format(properties="{}", exec_job=f"cd / && exit {code}")
    environment = os.environ | {"PBS_O_WORKDIR": str(tmp_path), "PBS_JOBID": "7.server"}
    assert subprocess.run(["sh", "-c", script], env=environment).returncode == code
    site(qstat=qstat_saying(SERVER_DOWN))
    assert pbs_status("7.server") == status


def test_the_status_command_survives_spaces_and_a_users_modules(site, tmp_path, monkeypatch):
    site(qstat=qstat_saying(FINISHED, record("F", 271)))
    (tmp_path / "shlex.py").write_text("raise ImportError")
    folder = install(tmp_path / "an env", python=f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    monkeypatch.setattr(sys, "executable", f"{folder}/python")
    command = f"{added('cluster-generic')[STATUS]} '7.server'"
    assert subprocess.check_output(command, shell=True, text=True) == "failed\n"


def test_pbs_commands_are_added_only_where_the_user_gave_none(site, tmp_path):
    site(qstat=QSTAT, qdel=QDEL)
    everything = {STATUS, CANCEL, "--jobscript"}
    assert added("cluster-generic").keys() == everything
    assert added("cluster-generic", SUBMIT, "qsub -q long -l select=1").keys() == everything
    assert added("cluster-generic", f"{STATUS}=mine").keys() == {CANCEL}
    assert added("cluster-generic", CANCEL, "mine", "--js", "mine").keys() == {STATUS}
    assert added("slurm") == {}
    assert added(None, "--jobs", "5") == {}

    copy = (PROFILES["cluster-generic"] / "config.yaml").read_text()
    install(tmp_path / "mine", **{"config.yaml": f"{copy}cluster-generic-cancel-cmd: mine\n"})
    assert added("mine").keys() == everything - {CANCEL}


def test_without_pbs_commands_a_run_goes_on_with_a_warning(site):
    site()
    with pytest.warns(InputWarning, match=r"qstat.*PATH.*--cluster-generic-status-cmd"):
        assert added("cluster-generic") == {}
    site(qstat=QSTAT, qdel=QDEL)
    with pytest.warns(InputWarning, match=r"^(?!.*qstat).*--cluster-generic-status-cmd"):
        assert added("cluster-generic", SUBMIT, "qsub -terse -pe smp 2") == {}


@pytest.mark.parametrize("words", ["--slurm-array-jobs all", "--slurm-array-j=all"])
@pytest.mark.parametrize("start", ["--profile slurm --", "-- --executor slurm"])
def test_job_arrays_are_refused(cli, started, start, words):
    assert "--slurm-array-jobs" in cli(f"run {start} {words}", fails=True) and not started


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("config.yaml", "slurm-array-jobs: all", "job arrays"),
        ("profile.v9+.yaml", "slurm-array-jobs: all", "job arrays"),
        ("config.yaml", "jobs: [", "parse config file"),
        ("config.yaml", "", "key: value"),
        ("notes.txt", "", "with a config.yaml"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, file, text, message):
    (tmp_path / file).write_text(text)
    with pytest.raises(InputError, match=message):
        options_for(str(tmp_path))


@pytest.mark.slow
def test_r10_a_profile_is_found_and_checked_however_it_is_named(project):
    folder = project.folder / "config" / "snakemake" / "site"
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text("executor: slurm\nslurm-array-jobs: all")
    project.env["XDG_CONFIG_HOME"] = str(project.folder / "config")
    assert "job arrays" in project.call("gridpool", "run", "--profile", "site", fails=True)
    assert "job arrays" in project.call("gridpool", "run", "--", "--profile", folder, fails=True)
    project.env["SNAKEMAKE_PROFILE"] = str(folder)
    assert "job arrays" in project.call("gridpool", "run", fails=True)


@pytest.mark.parametrize(
    ("takes", "says", "by_the_cpu"),
    [
        ("--mem", "no --mem-per-cpu here", False),
        ("--mem-per-cpu", "invalid request", True),
        ("--account", "request memory per CPU, and name an account", True),
        ("--account", "name an account", False),
    ],
)
def test_slurm_is_asked_how_it_takes_memory(site, monkeypatch, takes, says, by_the_cpu):
    site(sbatch=SBATCH)
    monkeypatch.setenv("TAKES", takes)
    monkeypatch.setenv("SAYS", says)
    for profile, given, told in (
        ("slurm", "", "1" * by_the_cpu),
        (None, "", ""),
        ("slurm", "0", "0"),
    ):
        with mock.patch.dict(os.environ, {PER_CPU_VARIABLE: given} if given else {}):
            options_for(profile)
            assert os.environ.get(PER_CPU_VARIABLE, "") == told


@pytest.mark.slow
def test_memory_by_the_cpu_keeps_the_estimate_and_its_doubling(project, graph_from):
    project.write(QUICK.replace("[5, 9]", "5"))
    give_commands(project, **SLURM)
    project.env |= {"TAKES": "--mem-per-cpu"}
    project.call(
        *["gridpool", "run", "study.yaml", "--profile", "slurm", "--", "tables"],
        *["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"],
        *["--set-threads", "simulate_shard=2"],
    )
    (request,) = requests_of(graph_from(QUICK.replace("[5, 9]", "5")), "simulate_shard")
    asked = re.findall(r"--mem-per-cpu (\d+)", (project.folder / "requests").read_text())
    assert [*map(int, asked)] == [math.ceil(request.mem_mb(2, attempt) / 2) for attempt in (1, 2)]
    assert "rates.csv" in project.tables()


def test_a_run_takes_only_the_cores_that_it_may_use(cli, started, monkeypatch):
    """joblib reads this variable beside the affinity and a container's quota."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    cli("run")
    assert started[0].cores == 1
    for path in (ROOT / "src").rglob("*.py"):
        assert "cpu_count" not in path.read_text(encoding="utf-8") or path.name == "cores.py", path


def test_a_run_needs_a_working_folder_that_it_can_write_to_but_no_home(
    cli, started, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "missing"))
    monkeypatch.delenv("MPLCONFIGDIR", raising=False)
    (tmp_path / ".snakemake").touch()
    assert ".snakemake: cannot be written" in cli("run", fails=True)
    (tmp_path / ".snakemake").unlink()
    cli("run")
    assert os.environ["MPLCONFIGDIR"].startswith(str(tmp_path / ".snakemake"))


def test_snakemakes_own_spellings_are_understood_and_a_wrong_one_gets_one_line(cli, started):
    cli("run --config seed=1 -- tables -C seed=2 name=b -j3")
    (options,) = started
    assert options.config[1:] == ["seed=1", "seed=2", "name=b"] and options.cores is None
    assert "before `--`" in cli("run -- --configfile a.yaml", fails=True)
    (line,) = cli("run -- --no-such-flag", fails=True).splitlines()
    assert "--no-such-flag" in line


def test_only_the_tested_minor_versions_of_snakemake_and_its_plugins_are_allowed():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = (ROOT / "constraints.txt").read_text()
    for requirement in (one for one in wanted if one.startswith("snakemake")):
        name = re.match(r"[a-z-]+", requirement)[0]
        major, minor = re.search(rf"(?m)^{name}==(\d+)\.(\d+)", pins).groups()
        assert requirement.endswith(f",<{major}.{int(minor) + 1}")


@pytest.mark.slurm
def test_slurm_gives_the_local_tables(tmp_path, local_tables):
    project = Project(tmp_path / "slurm")
    project.write(STUDY)
    command = ["gridpool", "run", "study.yaml", "--profile", "slurm", "--"]
    quick = [
        "--slurm-init-seconds-before-status-checks",
        "2",
        "--seconds-between-status-checks",
        "2",
    ]
    project.call(
        *command, "--slurm-status-command", "squeue", *quick, "--set-threads", "simulate_shard=2"
    )

    jobs = project.call("squeue", "--states=all", "--noheader", "--format=%T %C").splitlines()
    assert project.tables() == local_tables
    results = load(project.folder / "results" / "study")
    assert {path.stem for path in results.folder.glob("figures/*.png")} == {*results.figure_names}
    # Every job completed at its first attempt, and the shards got the threads that they asked for.
    submitted = list(project.folder.glob("results/study/logs/**/*.log"))
    shards = list(project.folder.glob("results/study/shards/*.json"))
    assert {job.split()[0] for job in jobs} == {"COMPLETED"} and len(jobs) <= len(submitted)
    assert jobs.count("COMPLETED 2") >= len(shards) == 2


def requests_of(graph, rule):
    steps = graph.of_rule(rule)
    return list(map(Resources(graph).of, steps))


def test_resources_follow_the_size_of_the_shard(graph_from):
    study = "grid: {n: %s, L: {from: 2, to: 14}}\nreplicates: %s"
    primes = "{from: 3, to: 47, primes: true}"
    light, long, wide = (
        requests_of(graph_from(study % sizes), "simulate_shard")[0]
        for sizes in ((primes, 200), (primes, "1e8"), (2999, 200))
    )
    assert (light.threads, long.threads) == (1, MAX_THREADS)
    assert long.minutes(8, 1) > 10 * light.minutes(1, 1)
    assert long.mem_mb(1, 1) == light.mem_mb(1, 1) < wide.mem_mb(1, 1) < wide.mem_mb(2, 1)


@pytest.mark.slow
def test_requests_cover_the_measured_peaks(graph_from, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "memory.py"))
    graphs = {name: graph_from(case.study) for name, case in benchmark["CASES"].items()}
    rows = list(csv.DictReader(benchmark["PEAKS"].read_text().splitlines()))
    assert {row["study"] for row in rows} == graphs.keys()
    for row in rows:
        requests = requests_of(graphs[row["study"]], row["rule"])
        smallest = min(request.mem_mb(int(row["threads"]), 1) for request in requests)
        assert smallest >= benchmark["MARGIN"] * int(row["peak"]), row
