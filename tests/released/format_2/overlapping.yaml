J: 2
p: 2
n: 30
rho: 0.9
truth: {coefficients: [[0, 1, 1], [0, -1, -1]]}
methods: ml
algorithms: em
folds: 0
replicates: 300
