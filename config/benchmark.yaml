# The standard benchmark of group testing: the chance of exact recovery against the number of
# binary tests, for 500 items of which exactly 10 are positive. Every replicate has a new design.
name: benchmark

replicates: 2000

grid:
  p: 0.02
  K: 1
population: fixed

shard_by: [scheme]

schemes:
  # The density is 1 / (10 + 1).
  - {kind: bernoulli, items: 500, pools: {from: 60, to: 200, step: 10}, density: 0.0909090909091}
  # L is the whole number nearest to ln 2 × pools / 10, at which half of the pools are positive.
  - {kind: near_constant, items: 500, pools: 60, L: 4}
  - {kind: near_constant, items: 500, pools: 70, L: 5}
  - {kind: near_constant, items: 500, pools: [80, 90], L: 6}
  - {kind: near_constant, items: 500, pools: 100, L: 7}
  - {kind: near_constant, items: 500, pools: [110, 120], L: 8}
  - {kind: near_constant, items: 500, pools: 130, L: 9}
  - {kind: near_constant, items: 500, pools: [140, 150], L: 10}
  - {kind: near_constant, items: 500, pools: 160, L: 11}
  - {kind: near_constant, items: 500, pools: [170, 180], L: 12}
  - {kind: near_constant, items: 500, pools: 190, L: 13}
  - {kind: near_constant, items: 500, pools: 200, L: 14}

decoders: [comp, dd, scomp, posterior]
# `differences` shows by how much each decoder beats this one, on the same designs and readings.
reference: scomp

# The designs are there to be compared, and none is to be chosen.
certify: false

figures:
  sweeps: [{x: pools, y: success_rate}]
