replicates: 60
grid: {n: 7, L: [2, 3], p: 0.05}
limits: {epsilon: 0.2, eta: 0.05}
loads: {kind: ct_file, path: ct.csv}
assay: {kind: qpcr, noise_sd: 0.3, cutoff: 38}
decoders: [{kind: paper, tolerance: 1}, {kind: retest, tolerance: 1}, comp, posterior]
