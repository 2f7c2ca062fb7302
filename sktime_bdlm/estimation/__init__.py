"""Learning from the training readings: likelihood, EM, priors, periods and orders. Arrays only."""
