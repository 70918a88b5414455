# A study with gridpool's defaults, as `gridpool init` writes it.

# Results go to results/<name>/.
name: default

# A cell's result depends on the seed, its own parameters and the replicates, and on nothing else.
seed: 2020

# Batches simulated for each listed design, and for each winner of a search by formula.
replicates: 200

# Each axis is a value, a list, or {from, to, step} with both ends included.
grid:
  # Items in a pool. With auto, gridpool searches for the best value. To have the rates of many
  # designs, list both n and L, as in {from: 3, to: 50, primes: true}.
  n: auto
  # Pools for each item.
  L: auto
  # Prevalence.
  p: [0.05, 0.10, 0.15, 0.20]
  # Load levels that the assay tells apart; inf is allowed. For uniform loads only.
  K: [2, 5, 10, 30, 200, 500]

# Every design that is shown has been certified to meet these.
limits:
  # The share of positives that may be missed.
  epsilon: [0.02, 0.08, 0.2]
  # The share of negatives that may be called positive.
  eta: 0.01

# Also rectangle, dorfman, {kind: random, items: 384}, {kind: file, path: FILE} and more.
schemes: [grid]

# Or {kind: risk, classes: [[0.9, 1], [0.1, 16]]}, as rows of share and relative risk.
population: independent

# Or ct_mixture, or {kind: ct_file, path: FILE}; then remove K above.
loads: uniform

# Or binary, gaussian, or qpcr with loads on the Ct scale.
assay: ideal

# If this is left out, the decoder is the paper's, or the posterior under a noisy assay.
# decoders: [paper, retest, comp, {kind: posterior, threshold: auto}]
