# Every method on six cases, through `estimate`: from a cold start, with pilots counted.
seed: 1
runs: 200
fewest_runs: 200
point_seconds: 3e4
fewest_points: 3  # of each method on each case, however long they take
regression_factor: 1  # on point_seconds for auto, proxy and lsmc, whose fits take time
job_seconds: 600

methods: [sa, asa, nsa, ansa, mlsa, amlsa, nested-mc, mlmc, ml2r, adaptive-mlmc, lsmc, tail, proxy, auto]
# Target RMSEs, as shares of ES - VaR (or of the probability, for an exceedance).
accuracies: [1/8, 1/12, 1/16, 1/32, 1/64, 1/128]

# `final` is an accuracy at which the best scheme from the papers needs about 1e8 samples or more.
cases:
  option: {parameters: {}, final: 1/256}
  swap: {parameters: {}, final: 1/256}
  bachelier-swap: {parameters: {}, final: 1/256}
  hedged-option: {parameters: {}, final: 1/64}
  life-insurance: {parameters: {}, final: 1/58.5}
  option-book: {parameters: {reference_sets: 256}, final: 1/32}
final_runs: {auto: 200, tail: 200, lsmc: 200, ml2r: 200, mlmc: 200, adaptive-mlmc: 200}

ingredients: {accuracy: 1/32, runs: 200}
candidate_repeats: 2000  # of each variance reduction that `tail` could use

# Your own, as  name: {model: FILE.py:NAME, alpha: 99%}.  Add var and es if you know them.
models: {}

scales:
  quick:
    runs: 3
    fewest_runs: 2
    fewest_points: 1
    point_seconds: 0.07
    accuracies: [1/8, 1/16, 1/32, 1/64, 1/128]
    job_seconds: 30
    cases: {option-book: {parameters: {reference_sets: 8}}}
    final_runs: {auto: 0, tail: 0, lsmc: 0, ml2r: 0, mlmc: 0, adaptive-mlmc: 0}
    ingredients: {accuracy: 1/12, runs: 2}
    candidate_repeats: 0
  standard:
    runs: 100
    fewest_runs: 16
    point_seconds: 1.6
    regression_factor: 6
    # Without `proxy`, which is `auto` on other random numbers.
    methods: [sa, asa, nsa, ansa, mlsa, amlsa, nested-mc, mlmc, ml2r, adaptive-mlmc, lsmc, tail, auto]
    job_seconds: 120
    cases: {option-book: {parameters: {reference_sets: 128}}}
    final_runs: {auto: 40, tail: 100, lsmc: 40, ml2r: 20, mlmc: 0, adaptive-mlmc: 0}
    ingredients: {accuracy: 1/24, runs: 40}
