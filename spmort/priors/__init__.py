"""Priors: a precision matrix as a function of named hyperparameters."""
