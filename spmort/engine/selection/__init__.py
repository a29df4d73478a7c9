"""The choice of the hyperparameters: the criteria, cheap stand-ins for REML, and the search."""
