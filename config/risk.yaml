# What it buys to know that a tenth of the samples are sixteen times as likely to be positive.
name: risk

# These only screen the designs. The races then spend fresh ones where the decision hangs.
replicates: 16
certify: {budget: 7e6}

grid:
  # The 9,000 items at low risk fill no larger pools.
  n: [3, 5, 8, 11, 15, 19, 24, 30, 40, 50, 65, 80, 95]
  L: {from: 2, to: 6}
  p: [0.02, 0.05]
  K: 30

limits:
  epsilon: 0.02

shard_by: [p, scheme]

population: {kind: risk, classes: [[0.9, 1], [0.1, 16]]}

schemes:
  - {kind: rectangle, n: [11, 13, 15, 17, 19, 24, 30, 35, 40, 50, 65], L: {from: 2, to: 7}, items: 10000}
  - by_risk
  - {kind: dorfman, n: {from: 2, to: 12}}

decoders:
  - {kind: posterior, threshold: [0.03, 0.05, 0.1, 0.2]}
  # The same decoder, with the classes ignored.
  - {kind: posterior, threshold: [0.03, 0.05, 0.1, 0.2], use_risk: false, label: blind}
