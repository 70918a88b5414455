# The families of one-round designs side by side, under the ideal assay and the posterior.
name: designs

replicates: 1500

grid:
  n: {from: 7, to: 31}
  L: {from: 3, to: 5}
  p: [0.03, 0.05, 0.07]
  K: 30

limits:
  epsilon: [0.02, 0.08]

shard_by: [p, scheme]

schemes:
  - grid
  - rectangle
  # These three hold one plate of 384 samples.
  - {kind: random, items: 384, n: {from: 8, to: 30, step: 2}}
  - {kind: hyper, items: 384, pools: [48, 60, 72, 84, 102, 114, 132, 150, 168, 192], L: 3}
  - {kind: reed_solomon, items: 384, field: [13, 16, 19, 23, 25, 29, 32, 37]}

decoders:
  - {kind: posterior, threshold: [0.03, 0.05, 0.1, 0.2, 0.3, 0.5]}

figures:
  rule: confident
