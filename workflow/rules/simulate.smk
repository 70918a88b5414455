# The fan-out: one job for each shard of the grid, and one for the rivals at each p.


rule simulate_shard:
    output:
        f"{RESULTS}/shards/{{shard}}.json",
    log:
        f"{RESULTS}/logs/shards/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: lambda wildcards: plan.cost(wildcards.shard).threads
    resources:
        mem_mb=lambda wildcards, threads, attempt: plan.cost(wildcards.shard).mem_mb(
            threads, attempt
        ),
        runtime=lambda wildcards, threads, attempt: plan.cost(wildcards.shard).minutes(
            threads, attempt
        ),
    params:
        order=lambda wildcards: plan.simulations[wildcards.shard].order,
    script:
        "../../scripts/simulate_shard.py"


rule simulate_baselines:
    output:
        f"{RESULTS}/baselines/{{shard}}.json",
    log:
        f"{RESULTS}/logs/baselines/{{shard}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: at_attempt(1000, attempt),
        runtime=lambda wildcards, attempt: at_attempt(10 + len(study.models) // 20, attempt),
    params:
        order=lambda wildcards: plan.baselines[wildcards.shard].order,
    script:
        "../../scripts/simulate_baselines.py"
