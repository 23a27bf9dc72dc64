# Error bars on models that were made to mislead an estimator. Each has exact answers.
seed: 1
runs: 1000  # at most, on any point
models: 100  # at most, from the start of each group
large_budget: 1e7  # from here on, a point gets `large_share` of its runs
job_seconds: 600

# In `families` and `tables`, each run has a model of its own.
groups:
  irregular: {budgets: [1e5, 1e6, 1e7], large_share: 1, method_runs: {auto: 1000, tail: 1000, ml2r: 1000}}
  families: {budgets: [1e5, 1e6, 1e7], large_share: 1, method_runs: {auto: 1000, tail: 1000, ml2r: 1000}}
  traps: {budgets: [1e4, 1e5, 1e6, 1e7], large_share: 0.3, method_runs: {auto: 400, tail: 400}}
  held-out: {budgets: [1e4, 1e5, 1e6, 1e7], large_share: 0.3, method_runs: {auto: 400, tail: 400}}
  awkward: {budgets: [1e4, 1e5, 1e6, 1e7], large_share: 0.3, method_runs: {auto: 400, tail: 400}}
  tables: {budgets: [3e4], large_share: 1, method_runs: {auto: 1000}}

# The awkward models again, with a target RMSE of this share of ES - VaR (or of the probability).
targets: {accuracy: 1/16, method_runs: {auto: 400, tail: 400}}

# Every model through `risk_report`; on inner noise that Sobol points can cancel; and with each rule
# of the engine switched off in turn.
reports: {budgets: [1e4, 1e5, 1e6], runs: 400}
sobol: {budgets: [1e4, 1e5, 1e6], runs: 600}
rules: {budgets: [1e4, 1e5], runs: 200}

scales:
  quick:
    runs: 2
    models: 1
    groups:
      irregular: {budgets: [1e5]}
      families: {budgets: [1e5]}
      traps: {budgets: [1e5]}
      held-out: off
      awkward: off
      tables: off
    targets: {method_runs: {auto: 0}}
    reports: {budgets: [1e4]}
    sobol: {budgets: [1e4]}
    rules: {budgets: [1e4]}
  standard:
    job_seconds: 120
    groups:
      irregular: {large_share: 0.25, method_runs: {auto: 100, tail: 100, ml2r: 100}}
      families: {large_share: 0.25, method_runs: {auto: 50, tail: 100, ml2r: 100}}
      traps: {large_share: 0.2, method_runs: {auto: 25, tail: 25}}
      held-out: {large_share: 0.2, method_runs: {auto: 25, tail: 25}}
      awkward: {large_share: 0.2, method_runs: {auto: 25, tail: 25}}
      tables: {method_runs: {auto: 110}}
    targets: {method_runs: {auto: 10, tail: 100}}
    reports: {budgets: [1e5], runs: 20}
    sobol: {budgets: [1e5], runs: 75}
    rules: {runs: 6}
