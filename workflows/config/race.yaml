# What `mlsa race` runs, unless its flags say otherwise. An empty list stands for what is stored.
seed: 1
runs: 100
job_seconds: 30
methods: []
cases: []
budgets: []
measures: [var, es]

scales: {}
