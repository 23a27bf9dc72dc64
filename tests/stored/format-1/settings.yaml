# The results beside this file are from `mlsa reproduce mlsa --scale standard` at commit 6c17a23.
mlsa:
  runs: 3
  bias: {inner_samples: [10, 20], steps: 2000}
  starts: {accuracies: [1/64, 1/128]}
  cases:
    option:
      var: &grid
        constant: 1
        grid:
          - {accuracy: 1/16, k: 4, gain: 0.1, offset: 1e4}
          - {accuracy: 1/32, k: 4, gain: 0.1, offset: 1e4}
      es: *grid
    swap: {var: *grid, es: *grid}
