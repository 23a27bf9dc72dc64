"""Regressions of the loss on the scenario. The engine takes any of them, and trusts none."""
