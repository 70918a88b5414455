# The fan-out: one job for each shard of the grid, and one for the rivals at each p.


rule simulate_shard:
    input:
        shard_if_outdated,
    output:
        f"{RESULTS}/shards/{{shard}}.json",
    log:
        f"{RESULTS}/logs/shards/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: shard_threads
    resources:
        mem_mb=shard_mem_mb,
        runtime=shard_minutes,
    params:
        step=step_of,
        task=lambda wildcards: plan.tasks[wildcards.shard],
        folder=study.folder,
    script:
        "../../scripts/simulate_shard.py"


rule simulate_baselines:
    input:
        shard_if_outdated,
    output:
        f"{RESULTS}/baselines/{{shard}}.json",
    log:
        f"{RESULTS}/logs/baselines/{{shard}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=baseline_mem_mb,
        runtime=baseline_minutes,
    params:
        step=step_of,
        task=lambda wildcards: plan.tasks[wildcards.shard],
        folder=study.folder,
    script:
        "../../scripts/simulate_baselines.py"
