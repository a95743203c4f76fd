# Normal against t components, under five kinds of error.
# `mixliu simulate` writes its table to results/heavy_tails/tables/mse.tex.
name: heavy_tails
replicates: 200

J: 2
p: 2
n: 200
rho: 0
truth: {weights: [0.25, 0.75], coefficients: [[0, 1, 1], [0, -1, -1]]}
errors:
  - normal
  - &laplace {distribution: laplace}
  - &t {distribution: t, df: 3, standardize: false}
  - &mixed {distribution: contaminated, share: 0.05, scale: 5, standardize: false}
outliers: [none, &far {share: 0.05, x: 20, y: 100}]
exclude: {outliers: *far, errors: [*laplace, *t, *mixed]}  # the outliers are the fifth kind

methods:
  - {name: Normal, method: ml}
  - {name: t, method: ml, family: t}
  - {name: Trimmed, method: ml, trim: 0.1}
equal_variances: true
algorithms: em
folds: 0

tables:
  - name: mse
    measure: coefficients
    statistic: mse
    brackets: bias
    rows: [outliers, errors, parameter]
    columns: method
    digits: 3
