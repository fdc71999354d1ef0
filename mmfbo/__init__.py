"""Min-max functional Bayesian optimisation."""
