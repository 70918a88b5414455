# Each job asks for threads, memory and run time that fit its shard. docs/clusters.md explains.
executor: slurm
jobs: 100
# Each retry asks for twice the memory and time.
retries: 2
keep-going: true
seconds-between-status-checks: 30
# Seconds for a finished file to show on a shared file system.
latency-wait: 60
local-cores: 1
