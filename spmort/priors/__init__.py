"""The priors that an `Effect` is written in: structures along one axis, and priors on their hyperparameters."""

from spmort.priors.hyperpriors import PC, Beta, Gamma, HalfNormal, InverseGamma, Uniform
from spmort.priors.spatial import BYM2, ICAR, Leroux
from spmort.priors.structures import AR1, IID, RW

__all__ = ["AR1", "BYM2", "ICAR", "IID", "PC", "RW", "Beta", "Gamma", "HalfNormal", "InverseGamma", "Leroux", "Uniform"]
