J: 1
p: 2
n: 60
rho: 0.8
family: negbin
dispersion: 0.3
standardize: true
methods: [ml, ridge]
algorithms: em
folds: 0
replicates: 2
