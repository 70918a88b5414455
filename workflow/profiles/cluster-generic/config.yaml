# For any scheduler with a submit command that prints the job's id. This one is PBS Pro's.
# Without -j and -o, PBS would leave two files for each job in the working folder.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  mkdir -p .snakemake/pbs-logs &&
  qsub -j oe -o .snakemake/pbs-logs/
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
jobs: 100
# Each retry asks for twice the memory and time.
retries: 2
keep-going: true
seconds-between-status-checks: 30
# Seconds for a finished file to show on a shared file system.
latency-wait: 60
local-cores: 1
