J: 2
p: 2
n: 60
rho: 0.5
family: [poisson, binomial]
trials: 8
group_size: 3
weights_on: x1
methods: [ml, lt-hkp, eb, {name: gcv, method: ridge, k: gcv}]
algorithms: [em, cem]
folds: 2
intervals: 0.95
replicates: 2
