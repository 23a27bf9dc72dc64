# The results beside this file are from `mlsa reproduce clt budgets --scale standard` at commit 7ac968b.
clt: {runs: 6, accuracy: 1/64}
budgets:
  runs: 2
  budgets: [1e4]
  methods: [ml2r, tail]
  tuning: {settings: 2, runs: 2}
  cases:
    life-insurance: off
    option-book: off
    hedged-option: off
    maturity-guarantee: off
    barrier-calls: off
