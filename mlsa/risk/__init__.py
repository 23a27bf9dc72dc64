"""`risk_report`: the mean, and VaR and ES at several levels, from one run."""
