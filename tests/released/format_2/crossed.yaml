J: 2
p: 2
n: 50
rho: 0.8
errors: [normal, {distribution: t, df: 4}]
family: [gaussian, t]
fitted_J: [2, 1-3]
standardize: true
methods: [ml, ridge, eb]
algorithms: em
folds: 2
intervals: 0.9
replicates: 2
