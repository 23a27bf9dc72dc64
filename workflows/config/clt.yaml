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

scales:
  quick: {runs: 40, job_seconds: 30}
  standard: {job_seconds: 120}
