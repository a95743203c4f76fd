# Tables the estimator of two_parameter.py against OLS, ridge and Liu:
#   mixliu simulate examples/two_parameter.yaml --plugin examples/two_parameter.py
J: 1
p: 4
n: 50
rho: [0.9, 0.99]
sigma: 3
intercept: false
truth: strongest
replicates: 1000
algorithms: em
folds: 0
methods:
  - {name: OLS, method: ml}
  - {name: ridge, method: ridge, k: &k [0.3, 0.9, 2]}
  - {name: liu, method: liu, d: &d [0.2, 0.5]}
  - {name: TP, method: two_parameter, grid: {k: *k, d: *d}}
tables:
  - {name: mse, statistic: mean, rows: [rho, k, d], columns: method}
