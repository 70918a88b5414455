replicates: 40
limits: {epsilon: [0.1, 0.5], eta: 0.05}
grid: {p: 0.04, K: 1}
population: fixed
schemes:
  - {kind: bernoulli, items: 100, pools: [30, 45], density: 0.2}
  - {kind: near_constant, items: 100, pools: 40, L: [4, 6]}
  - {kind: halving, n: 8}
  - {kind: sterrett, n: 8}
  - {kind: master_array, n: 4}
decoders: [comp, dd, scomp, posterior]
