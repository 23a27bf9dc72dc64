# Every method at equal budgets. Other authors' schemes run from a cold start, and also tuned in advance.
seed: 1
runs: 1000
large: {budget: 1e7, runs: 400}  # from this budget on, at most so many runs
point_seconds: 1e6  # a point's runs are cut to fit this time, but to no fewer than `fewest_runs`
fewest_runs: 40
plain_factor: 2  # on `runs`, for plain nested simulation as the published studies ran it
job_seconds: 600

budgets: [1e4, 1e5, 1e6, 1e7]
largest_for_rivals: 1e12  # sequential, jackknife, kernel-ridge and adaptive-mlsa
# A name may have its kind of inner samples after it. FILE.py:NAME is a function of your own.
methods:
  [auto, auto random, lsmc, lsmc sobol, tail, nested-mc, nested-mc sobol, ml2r, adaptive-mlmc, mlsa,
   sequential, jackknife, kernel-ridge, adaptive-mlsa]
# For the comparison at equal seconds, quick methods also find a VaR at this budget, if a run of
# that size takes at most so many seconds. A case with a `largest` budget is left out.
further: {budget: 1e8, seconds: 1.5, methods: [tail, nested-mc sobol, ml2r]}
# At most so many settings for each budget and measure. Each gets `runs`, or what fits in `seconds`.
tuning: {settings: 40, runs: 200, seconds: 60}

cases:  # `largest` is a case's largest budget
  life-insurance: {parameters: {}}
  option-book: {parameters: {reference_sets: 1024}}
  maturity-guarantee: {parameters: {}}
  barrier-calls: {parameters: {reference_sets: 1024}, largest: 1e6}
  barrier-puts: {parameters: {}}
  straddle: {parameters: {}}
  book300: {parameters: {reference_sets: 256}, largest: 1e6}
  hedged-annuity: {parameters: {reference_sets: 64}, largest: 1e5}
  hedged-option: {parameters: {}}

# Your own, as  name: {model: FILE.py:NAME, alpha: 99%}.  Add var and es if you know them. If
# it is slow, add `largest`, and its `nanoseconds` for a sample. NAME may be on a table, or a pricer.
models: {}

scales:
  quick:
    runs: 2
    job_seconds: 30
    budgets: [1e4, 1e5]
    further: {seconds: 0}
    tuning: {settings: 3, runs: 2}
    cases:
      {option-book: off, barrier-calls: off, barrier-puts: off, book300: off, hedged-annuity: off,
       hedged-option: off, straddle: {largest: 1e4}}
  standard:
    runs: 100
    large: {runs: 40}
    largest_for_rivals: 1e6
    point_seconds: 20
    plain_factor: 10
    job_seconds: 120
    tuning: {settings: 24, runs: 48, seconds: 0.8}
    cases:
      option-book: {parameters: {reference_sets: 256}}
      barrier-calls: {parameters: {reference_sets: 48}}
      book300: {parameters: {reference_sets: 16}, largest: 1e4}
      hedged-annuity: {parameters: {reference_sets: 8}, largest: 1e4}
      hedged-option: {largest: 1e5}
