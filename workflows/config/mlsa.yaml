# Crépey, Frikha and Louzi (2023). Starts and step constants are from the authors' code.
seed: 1
runs: 200
fewest_runs: 200
point_seconds: 1e6
overrun: 1
all_runs_seconds: 0  # a point whose runs are shorter gets all of them in any case
job_seconds: 600

bias:  # Figure 1, on `option`
  inner_samples: [10, 20, 50, 100, 200]
  steps: 1e6
  step: {gain: 0.1, offset: 1e4}

starts:  # our own figure, on `option`
  wrong_start: 1.0
  accuracies: [1/64, 1/128, 1/256, 1/512]
  swap: {wrong_start: 100, accuracies: [1/32, 1/64, 1/128]}

cases:
  option:
    parameters: {}
    start: 2.0
    moments: 11
    sa_step: {gain: 0.1, offset: 2.5e4}
    nested_step: {gain: 0.1, offset: 2.5e4}
    var:  # Table 1
      constant: 1
      grid:
        - {accuracy: 1/64, k: 32, gain: 0.1, offset: 1e4}
        - {accuracy: 1/128, k: 32, gain: 0.1, offset: 1e4}
        - {accuracy: 1/256, k: 32, gain: 0.1, offset: 2e4}
        - {accuracy: 1/512, k: 32, gain: 0.1, offset: 2.5e4}
        - {accuracy: 1/1024, k: 32, gain: 0.1, offset: 5e4}
    es:
      constant: 100
      grid:
        - {accuracy: 1/64, k: 32, gain: 0.1, offset: 1e4}
        - {accuracy: 1/128, k: 32, gain: 0.1, offset: 1e4}
        - {accuracy: 1/256, k: 32, gain: 0.1, offset: 2e4}
        - {accuracy: 1/512, k: 32, gain: 0.1, offset: 2.5e4}
        - {accuracy: 1/1024, k: 32, gain: 0.1, offset: 5e4}
        - {accuracy: 1/2048, k: 16, gain: 0.1, offset: 2e4}
    revised:  # the authors' code of July 2024. `step` is that of SA and nested SA, if it changed.
      var:
        step: {gain: 1, offset: 100}
        grid:
          - {accuracy: 1/32, k: 16, gain: 2, offset: 2500}
          - {accuracy: 1/64, k: 32, gain: 2, offset: 4000}
          - {accuracy: 1/128, k: 32, gain: 0.75, offset: 9000}
          - {accuracy: 1/256, k: 32, gain: 0.25, offset: 1e4}
          - {accuracy: 1/512, k: 32, gain: 0.09, offset: 1e4}
      es:
        grid:
          - {accuracy: 1/32, k: 16, gain: 0.1, offset: 1e4}
          - {accuracy: 1/64, k: 32, gain: 0.1, offset: 1e4}
          - {accuracy: 1/128, k: 32, gain: 0.1, offset: 1e4}
          - {accuracy: 1/256, k: 32, gain: 0.1, offset: 2e4}
          - {accuracy: 1/512, k: 32, gain: 0.1, offset: 2.5e4}
    large:  # ours: gain * density / (1 - alpha) is above 8/3 on every level, as the theorems need
      step: {gain: 3, offset: 50}
      k: 16
      accuracies: [1/32, 1/64, 1/128, 1/256, 1/512]
  swap:
    parameters: {}
    start: 200
    moments: 8
    sa_step: {gain: 100, offset: 0}
    nested_step: {gain: 50, offset: 0}
    var:  # Table 2
      constant: 1
      grid:
        - {accuracy: 1/8, k: 4, gain: 10, offset: 0}
        - {accuracy: 1/32, k: 8, gain: 5, offset: 10}
        - {accuracy: 1/128, k: 16, gain: 20, offset: 500}
        - {accuracy: 1/256, k: 16, gain: 20, offset: 1000}
        - {accuracy: 1/512, k: 32, gain: 25, offset: 750}
    es:
      constant: 20
      grid:
        - {accuracy: 1/8, k: 4, gain: 10, offset: 0}
        - {accuracy: 1/32, k: 8, gain: 5, offset: 10}
        - {accuracy: 1/128, k: 16, gain: 20, offset: 500}
        - {accuracy: 1/256, k: 16, gain: 25, offset: 500}
        - {accuracy: 1/512, k: 32, gain: 50, offset: 2000}
    revised:
      var:
        grid:
          - {accuracy: 1/32, k: 8, gain: 6, offset: 10}
          - {accuracy: 1/64, k: 16, gain: 20, offset: 500}
          - {accuracy: 1/128, k: 16, gain: 21, offset: 1000}
          - {accuracy: 1/256, k: 16, gain: 20, offset: 2000}
          - {accuracy: 1/512, k: 16, gain: 21, offset: 3000}
      es:
        grid:
          - {accuracy: 1/32, k: 8, gain: 5, offset: 10}
          - {accuracy: 1/64, k: 16, gain: 20, offset: 500}
          - {accuracy: 1/128, k: 16, gain: 20, offset: 500}
          - {accuracy: 1/256, k: 16, gain: 20, offset: 750}
          - {accuracy: 1/512, k: 32, gain: 50, offset: 2000}
    large:
      step: {gain: 600, offset: 50}
      k: 16
      accuracies: [1/32, 1/64, 1/128, 1/256, 1/512]

scales:
  quick: {runs: 8, fewest_runs: 3, point_seconds: 0.4, job_seconds: 30}
  standard:
    {fewest_runs: 40, point_seconds: 300, overrun: 4, all_runs_seconds: 3, job_seconds: 120}
