replicates: 60
grid: {n: [7, 11, 13], p: [5%, 10%], K: 30}
