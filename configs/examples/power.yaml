# The n that gives 80% power for the slope in the smaller of two components.
# `mixliu simulate` writes its tables to results/power/tables/.
name: power
replicates: 1000

J: 2
p: 1
n: [50, 100, 150, 200, 300, 400]
truth: {coefficients: [[0, 1], [4, 0.5]]}
weights: [[0.8, 0.2], [0.7, 0.3], [0.6, 0.4]]

methods: ml
algorithms: em
starts: 10
intervals: 0.95
folds: 0

tables:
  - {name: power, statistic: power, where: &slope {component: 2, coefficient: 1}, rows: n}
  - {name: n, statistic: power, where: *slope, solve: n, at: 0.8}
