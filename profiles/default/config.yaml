# Snakemake loads this by itself for every run, local or on a cluster.

# Code, data and settings are in each file's key, so the other triggers would only repeat work.
rerun-triggers: mtime
# Files are written atomically, so the job of a killed run is safe to start again.
rerun-incomplete: true
scheduler: greedy
quiet: [rules, host, reason]
