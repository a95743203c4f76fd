J: 1
p: 2
n: 20
rho: 0.5
generator: skewed
methods: [my_rule, my_fitter]
algorithms: [em, cem]
folds: 0
replicates: 2
