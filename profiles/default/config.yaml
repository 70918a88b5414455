# Snakemake loads this by itself for every run, local or on a cluster.

# Code, data and settings are in each file's key, so the other triggers would only repeat work.
rerun-triggers: mtime
# Files are written atomically, so a killed run leaves none incomplete. Its jobs start again.
ignore-incomplete: true
rerun-incomplete: true
scheduler: greedy
quiet: [rules, host, reason]
# All but source-cache, which would lie in the home folder. Many nodes cannot write there.
shared-fs-usage:
  - persistence
  - input-output
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies
