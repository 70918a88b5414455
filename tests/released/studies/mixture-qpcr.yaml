replicates: 60
grid: {n: [7, 11], L: [2, 4], p: 0.05}
limits: {epsilon: 0.2, eta: 0.05}
loads: ct_mixture
assay: {kind: qpcr, dropout: [0, 0.02], contamination: 0.01}
decoders: [{kind: paper, tolerance: 1.5}, {kind: retest, tolerance: 1}, comp, posterior]
