replicates: 60
grid: {n: 11, L: [3, 4], p: 0.05, K: [5, inf]}
limits: {epsilon: 0.2, eta: 0.05}
decoders:
  - {kind: paper, tolerance: [0, 0.25]}
  - {kind: posterior, threshold: [0.1, 0.5]}
  - {kind: posterior, retest_above: 0.1, prevalence: 0.02, label: careful}
