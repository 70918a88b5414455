# With `auto`, searches take the place of the shards. Each finds and certifies the cheapest design
# of one scheme and decoder, in one setting.


rule search_optima:
    input:
        shard_inputs,
    output:
        f"{RESULTS}/searches/{{shard}}.json",
    log:
        f"{RESULTS}/logs/searches/{{shard}}.log",
    priority: longest_first
    conda:
        ENVIRONMENT
    threads: shard_threads
    resources:
        mem_mb=shard_mem_mb,
        runtime=shard_minutes,
    params:
        steps=shard_steps,
    script:
        "../../scripts/search_optima.py"
