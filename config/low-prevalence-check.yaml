# The formulas of the study low-prevalence against simulation, in the figure `agreement`.
name: low-prevalence-check

replicates: 200

grid:
  # The best n is near 0.9 / p.
  n: [47, 89, 179, 293]
  L: [2, 3, 5, 8]
  p: [0.003, 0.01, 0.02]
  K: [30, inf]

limits:
  epsilon: 0.02

decoders: [paper, retest, comp]

figures:
  rule: exact
