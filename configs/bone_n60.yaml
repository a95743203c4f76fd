# Femur bone density of 182 women (NHANES III), resampled, n = 60.
# Repeats the procedure behind the paper's Table 2 and half of Table 7, flaws included.
# docs/config.md lists every key; docs/protocols.md compares the protocols.
name: bone_n60  # the folder under results/
protocol: published
seed: 1
replicates: 2000

J: 2  # components
n: 60  # rows drawn with replacement
data: bone  # fetched on first use; a path to your own file also works
response: femur_bmd
covariates: [arm_cm, buttock_cm]
intercept: false

methods: [ml, ridge, lt-hkp, lt-itr]
algorithms: [em, cem, sem]
folds: 5  # for RMSEP; 0 skips cross-validation
tolerance: 1e-3  # inferred from the tables; the authors' scripts have 1e-5

truth:  # what errors are measured from
  weights: [0.6, 0.4]  # as in the authors' scripts; the text has .64, .36
  coefficients:  # a row for each component: arm, buttock
    - [0.004, 0.006]
    - [0.011, 0.005]
  variances: [0.0081, 0.0144]
start:  # leave this out to find starts from each sample alone
  weights: [0.7, 0.3]
  coefficients:  # the truth + .001
    - [0.005, 0.007]
    - [0.012, 0.006]
  variances: [0.0091, 0.0154]  # the truth + .001
