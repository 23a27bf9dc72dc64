# Crépey, Frikha, Louzi and Pagès (2023). The start is from the authors' code.
seed: 1
runs: 5000
job_seconds: 600

parameters: {}  # of `bachelier-swap`
accuracy: 1/256
first_k: 32
power: 0.9
start: 2

steps:
  published:
    exact: {gain: 1, offset: 0}
    nested: {gain: 0.1, offset: 250}
    multilevel: {gain: 0.1, offset: 1500}
  converged:  # large enough to forget the start
    exact: {gain: 2, offset: 250}
    nested: {gain: 2, offset: 250}
    multilevel: {gain: 2, offset: 250}

# Averaged multilevel SA on the three allocations of Appendix B.2, with the converged steps.
allocations:
  runs: 1000  # at most
  first_k: 16
  accuracies: [1/64, 1/128, 1/256, 1/512, 1/1024]
  first: {power: 2/3, constant: 4}
  second: {power: 2/3, constant: 1}
  third: {power: 0.9, constant: 1}

scales:
  quick: {runs: 40, job_seconds: 30, allocations: {runs: 8, accuracies: [1/64, 1/128, 1/256]}}
  standard: {job_seconds: 120, allocations: {runs: 200, accuracies: [1/64, 1/128, 1/256, 1/512]}}
