J: 2
p: 2
n: 40
rho: 0.9
generator: skewed
methods: [ml, eb, my_rule, {name: split, method: my_fitter, options: {cut: 0.5}}]
measures: [largest_error]
algorithms: [em, sem]
folds: 2
intervals: 0.95
replicates: 2
