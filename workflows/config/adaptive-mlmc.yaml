# Giles and Haji-Ali (2019).
seed: 1
runs: 100
fewest_runs: 20
point_seconds: 2e4
overrun: 1
job_seconds: 600

parameters: {}  # of `hedged-option`
n0: 32
confidence: 3
powers: [1.25, 1.5, 1.75]  # r; the middle one is also used for VaR and CVaR

levels:  # Figures 3 and 6: one run is a batch of scenarios
  scenarios: 32768
  finest: {double: 10, quadruple: 7, adaptive: 9}

# Tolerances, as shares of the exact value.
tolerances:
  exceedance: [1/8, 1/16, 1/32, 1/64, 1/128, 1/256, 1/512]
  excess: [1/8, 1/16, 1/32, 1/64, 1/128, 1/256, 1/512]
  var: [1/5, 1/10, 1/20, 1/40, 1/80, 1/160]
  cvar: [1/20, 1/40, 1/80, 1/160]

scales:
  quick: {runs: 4, fewest_runs: 2, point_seconds: 0.25, job_seconds: 30, levels: {scenarios: 4096}}
  standard:
    fewest_runs: 10
    point_seconds: 12
    overrun: 40
    job_seconds: 120
    levels: {finest: {quadruple: 6, adaptive: 8}}
    tolerances:
      exceedance: [1/8, 1/16, 1/32, 1/64, 1/128]
      excess: [1/8, 1/16, 1/32, 1/64, 1/128, 1/256]
      var: [1/5, 1/10, 1/20, 1/40]
