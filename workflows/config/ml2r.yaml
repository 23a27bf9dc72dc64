# Boumezoued et al. (2025). Accuracies and run counts are from the authors' code.
seed: 1
runs: 250
fewest_runs: 250
point_seconds: 1e6
job_seconds: 600

parameters: {}  # of `life-insurance`; the defaults are Table 3
constants: {c1: 0.025, a: 2, v1: 0.01, sigma1_sq: 0.005}  # Table 4
accuracies: [5e-3, 2.5e-3, 1.25e-3, 6.25e-4, 3.125e-4, 1.5625e-4, 7.8125e-5]

levels:  # Figure 2: `batches` times `scenarios` on each fine level
  inner_samples: [8, 16, 32, 64, 128, 256]
  scenarios: 4e6
  batches: 32

tau:  # Figure 4, Tables 5 and 6
  values: [0, 25, 50, 75, 100]
  budget: 5e8
  runs: 1000

scales:
  quick:
    runs: 10
    fewest_runs: 3
    point_seconds: 0.5
    job_seconds: 30
    levels: {scenarios: 2.5e5, batches: 1}
    tau: {budget: 1e7, runs: 4}
  standard:
    job_seconds: 120
    levels: {batches: 6}
    tau: {runs: 200}
