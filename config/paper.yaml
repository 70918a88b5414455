# The study of the paper's Section 7. config/README.md explains every key.

# Results go to results/<name>/.
name: paper

# A cell's result depends on the seed, its own parameters and the replicates, and on nothing else.
seed: 2020

# Grids simulated for each cell.
replicates: 200

# Each axis is a value, a list, or {from, to, step} with both ends included.
grid:
  # Items in a pool; a grid holds n² items.
  n: {from: 3, to: 50, primes: true}
  # Pools for each item. Pairs with L >= n, or that break Lemma 2.1, are skipped.
  L: {from: 2, to: 14}
  # Prevalence.
  p: [0.05, 0.10, 0.15, 0.20]
  # Load levels that the assay tells apart; inf is allowed. For uniform loads only.
  K: [2, 5, 10, 30, 200, 500]

limits:
  # The share of positives that may be missed.
  epsilon: [0.02, 0.08, 0.2]
  # The share of negatives that may be called positive.
  eta: 0.01

# Also rectangle, dorfman, {kind: random, items: 384}, {kind: file, path: FILE} and more.
schemes: [grid]

# Or {kind: risk, classes: [[0.9, 1], [0.1, 16]]}, as rows of share and relative risk.
population: independent

# One shard for each combination of these axes. A new value on one of them reuses all earlier work.
shard_by: [p, K]

# Or {kind: ct_mixture}, or {kind: ct_file, path: FILE}; then remove K above.
loads: uniform

# Or qpcr, with loads on the Ct scale.
assay: ideal

# Also retest, comp, {kind: paper, tolerance: 1.5}, {kind: posterior, threshold: [0.1, 0.5]}.
decoders: [paper]

# Judge the paper's claims, and draw its Figures 1 and 2.
claims: true

figures:
  # The paper chooses by the simulated rates, so some of its designs exceed a limit. Without this
  # line, the figures and the summary show the certified designs.
  rule: estimate
  # The K that get panels. If the grid has none of them, all of its own do.
  K: [5, 30]
