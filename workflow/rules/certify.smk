# With `certify`, one step reads the shards of some settings, and certifies their optima on fresh
# replicates.


rule certify_optima:
    input:
        shard_inputs,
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
        steps=shard_steps,
    script:
        "../../scripts/certify_optima.py"
