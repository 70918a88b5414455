# A scenario that is not required plays no part in choosing a design. So a step of its own simulates
# the certified optima of one setting in it, and adding one repeats no search.


rule simulate_scenario:
    input:
        shard_inputs,
    output:
        f"{RESULTS}/scenarios/{{shard}}.json",
    log:
        f"{RESULTS}/logs/scenarios/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: shard_threads
    resources:
        mem_mb=shard_mem_mb,
        runtime=shard_minutes,
    params:
        steps=shard_steps,
    script:
        "../../scripts/simulate_scenario.py"
