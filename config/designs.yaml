# The families of one-round designs side by side, under the ideal assay and the posterior.
name: designs

# These only screen the designs. The races then spend fresh ones where the decision hangs.
replicates: 100
certify: {budget: 1e7}

grid:
  n: {from: 7, to: 43}
  L: {from: 2, to: 7}
  p: [0.03, 0.05, 0.07]
  K: 30

limits:
  epsilon: [0.02, 0.08]

shard_by: [p, scheme]

schemes:
  - grid
  - {kind: rectangle, n: [7, 9, 11, 12, 13, 14, 15, 16, 17, 19, 21, 23, 25, 27, 29, 31, 34, 37, 41]}
  # These three hold one plate of 384 samples.
  - {kind: random, items: 384, n: {from: 8, to: 36, step: 2}}
  - {kind: hyper, items: 384, pools: [48, 60, 72, 84, 102, 114, 132, 150, 168, 192], L: 3}
  - {kind: reed_solomon, items: 384, field: [11, 13, 16, 19, 23, 25, 29, 32, 37, 43, 49, 59]}

decoders:
  - {kind: posterior, threshold: [0.03, 0.05, 0.1, 0.2, 0.3, 0.5]}
