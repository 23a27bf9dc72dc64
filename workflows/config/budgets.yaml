# Every method at equal budgets. The papers' schemes run from a cold start, and also tuned in advance.
seed: 1
runs: 1000
large: {budget: 1e7, runs: 400}  # from this budget on, at most so many runs
plain_factor: 2  # on `runs`, for plain nested simulation as the published studies ran it
job_seconds: 600

budgets: [1e4, 1e5, 1e6, 1e7]
methods: [nested-mc, ml2r, adaptive-mlmc, mlsa, lsmc, tail, proxy, auto]
# At most so many settings for each budget and measure. Each gets `runs`, or what fits in `seconds`.
tuning: {settings: 40, runs: 200, seconds: 60}

cases:  # `largest` is a case's largest budget
  life-insurance: {parameters: {}}
  option-book: {parameters: {reference_sets: 1024}}
  hedged-option: {parameters: {}}
  maturity-guarantee: {parameters: {}}
  barrier-calls: {parameters: {reference_sets: 1024}, largest: 1e6}
  barrier-puts: {parameters: {}}

# Your own, as  name: {model: FILE.py:NAME, alpha: 99%}.  Add var and es if you know them. If
# it is slow, add `largest`, and its `nanoseconds` for a sample. NAME may be on a table, or a pricer.
models: {}

scales:
  quick:
    runs: 2
    job_seconds: 30
    budgets: [1e4, 1e5]
    tuning: {settings: 3, runs: 2}
    cases: {option-book: off, hedged-option: off, barrier-calls: off}
  standard:
    runs: 100
    large: {runs: 40}
    plain_factor: 10
    job_seconds: 120
    tuning: {settings: 24, runs: 48, seconds: 0.8}
    cases:
      option-book: {parameters: {reference_sets: 256}}
      barrier-calls: {parameters: {reference_sets: 48}}
