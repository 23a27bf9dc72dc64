"""What starts the papers' schemes and `tail` cold: a pilot, a plan, and rounds of samples.

1. `pilot/survey.py` draws plain scenarios until about 100 lie in the tail, and doubles the inner
   samples of those near the quantile until their noise is small. That gives the quantile, the
   tail's scale s = (tail probability) / density, and the inner deviation and jump size there. All
   later sizes are relative to these, so the loss's unit does not matter.
2. `constants.py` turns those into the constants of the bias and of the levels' variances.
3. A method's `RunPlan` picks K and the levels, by Table 2 of Boumezoued et al. ML2R gets at most
   three levels. An SA chain starts at its forecast root, with 1.25 times the optimal step.
4. `pilot/shape.py` spends 4% to 8% of the planned cost to see whether the law is smooth enough for
   that plan. If it is not, its bias is measured and the plan is made again.
5. `rounds.py` samples. The finest level splits its inner samples into quarters, which measures the
   first two terms of the bias at no cost.
6. `error_bar.py` widens the outcome where a density is not enough. Variances are taken one
   standard error high.

If no plan holds, as on a large atom or a very small budget, `pilot/bracket.py` gives the interval.
Digital payoffs put inner means on a lattice, which breaks the expansion in 1/K. If the pilot sees
one, a little normal noise is added to each inner sample, which leaves the loss unchanged.
"""
