replicates: 40
limits: {epsilon: [0.05, 0.3], eta: 0.01}
grid: {n: [19, 31], L: 3, p: 0.003}
loads: ct_mixture
assay: {kind: qpcr, dropout: 0.01, contamination: 0.001}
schemes: [rectangle, {kind: deconvolution, group: 8, items: 2000}]
decoders: [{kind: posterior, threshold: [0.05, 0.5]}, {kind: posterior, retest_above: 0.05, label: two}]
