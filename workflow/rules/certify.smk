# With `certify`, one job races the contenders of each shard's settings on fresh replicates.


rule certify_optima:
    input:
        shard_if_outdated,
        simulations=lambda wildcards: step_of(wildcards).needs,
    output:
        f"{RESULTS}/races/{{shard}}.json",
    log:
        f"{RESULTS}/logs/races/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: shard_threads
    resources:
        mem_mb=shard_mem_mb,
        runtime=shard_minutes,
    params:
        step=step_of,
        task=lambda wildcards: plan.tasks[wildcards.shard],
        catalogue=lambda wildcards: plan.catalogue,
        placements=lambda wildcards: plan.placements_of(step_of(wildcards)),
    script:
        "../../scripts/certify_optima.py"
