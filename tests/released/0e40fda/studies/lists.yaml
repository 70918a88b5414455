replicates: 60
grid: {L: 3, p: 5%}
limits: {epsilon: 20%, eta: 2%}
loads: {kind: ct_file, path: ct.csv}
assay: qpcr
