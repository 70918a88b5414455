certify: {budget: 1e6}
limits: {epsilon: [0.1, 0.2], eta: 0.02}
grid: {n: {auto: true, from: 7, to: 11}, L: {auto: true, from: 2, to: 3}, p: 0.04}
loads: ct_mixture
assay: {kind: qpcr, dropout: 0.01}
schemes: [rectangle, dorfman, {kind: "own.py:Squares", side: auto}]
decoders: [{kind: paper, tolerance: {auto: true, from: 2, to: 4}}]
