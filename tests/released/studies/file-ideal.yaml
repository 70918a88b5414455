replicates: 60
grid: {n: 7, L: [2, 3], p: 0.05}
limits: {epsilon: 0.2, eta: 0.05}
loads: {kind: ct_file, path: ct.csv}
decoders: [paper, retest, comp, posterior]
