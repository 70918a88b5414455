# Loads the study and the graph of its jobs, each with the files that it reads and writes.
# Nothing here shapes a result, so this file is in no key.

from pathlib import Path

from gridpool.pipeline.adapter import Adapter

HOME = Path(workflow.basedir)
ENVIRONMENT = str(HOME / "environment.yml")

adapter = Adapter(workflow, logger, ancient)
graph = adapter.graph
RESULTS = str(graph.root)

# For the report's front page, which is rendered once the tables exist.
config["front_page"] = adapter.front_page()


def outputs(step):
    """Its manifest, and its files."""
    return [str(path) for path in (step.path, *step.outputs.values())]


def context(wildcards):
    return graph.context


def last_shard(wildcards):
    """A job runs one shard, or several small ones. Its output is the last of them."""
    return graph.steps[wildcards.shard]


def shard_steps(wildcards):
    return adapter.packing.job(last_shard(wildcards))


def shard_inputs(wildcards):
    return adapter.inputs(last_shard(wildcards))(wildcards)


def shard_threads(wildcards):
    return adapter.packing.threads(last_shard(wildcards))


def longest_first(wildcards):
    return adapter.packing.request(last_shard(wildcards)).seconds


def shard_mem_mb(wildcards, threads, attempt):
    return adapter.packing.request(last_shard(wildcards)).mem_mb(threads, attempt)


def shard_minutes(wildcards, threads, attempt):
    return adapter.packing.request(last_shard(wildcards)).minutes(threads, attempt)


def mem_mb(step):
    return lambda wildcards, threads, attempt: adapter.packing.request(step).mem_mb(
        threads, attempt
    )


def minutes(step):
    return lambda wildcards, threads, attempt: adapter.packing.request(step).minutes(
        threads, attempt
    )


onstart:
    adapter.on_start()


onsuccess:
    adapter.on_end(has_failed=False)


onerror:
    adapter.on_end(has_failed=True)
