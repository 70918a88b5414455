grid: {n: auto, p: 3%}
limits: {epsilon: 10%}
loads: ct_mixture
assay: qpcr
schemes: [dorfman, {kind: rectangle, L: [2, 3], items: 96}]
decoders: [{kind: posterior, threshold: [0.2, 0.5]}]
certify: {budget: 3e5}
scenarios: {surge: {p_factor: 2, required: false}}
