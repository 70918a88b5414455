replicates: 60
grid: {n: 11, L: [3, 4], p: 0.05}
limits: {epsilon: 0.2, eta: 0.05}
loads: {kind: ct_mixture, shift: [0, 2]}
decoders: [paper, retest, comp, posterior]
