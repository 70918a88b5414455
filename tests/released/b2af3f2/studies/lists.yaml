replicates: 100
grid: {n: [5, 7], L: 3, p: 0.05, K: 5}
limits: {epsilon: 0.1}
schemes: [grid, rectangle, dorfman, {kind: three_stage, n: 9, subpool: 3}, single]
decoders: [paper, retest]
scenarios: {surge: {p_factor: 2, required: false}}
