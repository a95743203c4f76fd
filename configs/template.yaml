# A study to edit. Check it with `mixliu simulate --dry-run FILE`.
# docs/config.md lists every key.

protocol: standard  # or published, the procedure behind the paper's tables
seed: 1
replicates: 200  # raise it later: only the new ones are computed

J: 2  # components
p: 3  # covariates; the intercept is not counted
n: [60, 120]  # any key of the design takes a list: each combination is a scenario
rho: [0.5, 0.9, 0.99]  # any two covariates have correlation rho squared
# correlation: ar1  # or rho^|i - j|
# errors: [normal, {distribution: t, df: 4}]
# outliers: [none, {share: 0.05, shift: 10}]
# covariate_law: {distribution: uniform, low: -1, high: 3}

truth:  # leave it out for a default one
  weights: [0.6, 0.4]
  coefficients:  # a row for each component, intercept first
    - [1, 2, 3, 1]
    - [-1, -2, 0, -3]
  variances: [1, 1]
# start: truth  # or random; left out, starts are searched for in each sample

methods:
  - ml
  - ridge
  - lt-hkp
  - lt-itr
  - eb
  # - {name: heavy, method: ml, family: t}  # an entry can describe its own fit
  # - {name: grid, method: ridge, k: [0.1, 0.5, 1]}  # and its lists are crossed
algorithms: [em, cem]  # sem is the third
folds: 5  # for RMSEP; 0 skips cross-validation

# tables:  # each is written to tables/NAME.tex, .md and .csv
#   - {name: mse, measure: coefficients, statistic: mse, brackets: bias, columns: [method]}
