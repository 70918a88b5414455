replicates: 60
grid: {n: [5, 9, 53], L: [2, 4], p: 0.03, K: [1, 255, inf]}
limits: {epsilon: [0.05, 0.3], eta: 0.05}
decoders: [paper, retest, comp]
