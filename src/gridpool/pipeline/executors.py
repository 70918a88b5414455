"""All that gridpool changes within Snakemake's workflow for the sake of an executor plugin."""

import math
import os
from functools import partial
from typing import Any

from gridpool.pipeline import PER_CPU_VARIABLE


def fit_to_executor(workflow: Any) -> None:
    """Where a site takes memory by the CPU, divide each rule's request among its threads."""
    if os.environ.get(PER_CPU_VARIABLE, "0") in ("", "0"):
        return
    for rule in workflow.rules:
        whole, share = (rule.resources.get(name) for name in ("mem_mb", "mem_mb_per_cpu"))
        if whole.name and not share.name:  # a resource that is not set has no name
            rule.resources["mem_mb_per_cpu"] = partial(_share_of_a_cpu, whole)


def _share_of_a_cpu(
    memory: Any, wildcards: object, input: object, threads: int, attempt: int
) -> Any:
    """Snakemake passes these by name. Until it knows a job's input, the memory may be a text."""
    whole = memory.evaluate(wildcards, input=input, threads=threads, attempt=attempt).value
    return math.ceil(whole / max(threads, 1)) if isinstance(whole, int) else whole
