# All four decoders on the same populations and readings, under the ideal assay.
name: decoders

replicates: 1000

grid:
  n: [5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47]
  L: {from: 2, to: 9}
  p: [0.035, 0.05, 0.075]
  K: [5, 30]

decoders:
  - paper
  - retest
  - comp
  # All thresholds come from one decoding.
  - {kind: posterior, threshold: [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]}

figures:
  # Choosing among many thresholds invites luck, which this rule guards against.
  rule: confident
