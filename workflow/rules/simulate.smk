# The fan-out over the shards of the grid, and over p for the rivals. Small ones share a job.


rule simulate_shard:
    input:
        shard_inputs,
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
        steps=shard_steps,
    script:
        "../../scripts/simulate_shard.py"


rule simulate_baselines:
    input:
        shard_inputs,
    output:
        f"{RESULTS}/baselines/{{shard}}.json",
    log:
        f"{RESULTS}/logs/baselines/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: shard_threads
    resources:
        mem_mb=shard_mem_mb,
        runtime=shard_minutes,
    params:
        steps=shard_steps,
    script:
        "../../scripts/simulate_baselines.py"
