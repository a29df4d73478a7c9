"""The models, one to a file. Each is a list of terms."""

from spmort.models.additive import Additive
from spmort.models.anova import PSplineAnova
from spmort.models.base import Model
from spmort.models.covariates import Covariate
from spmort.models.data_models import Completeness, PopulationError
from spmort.models.forecast import Forecast
from spmort.models.hierarchical import Hierarchical
from spmort.models.pspline import PSpline
from spmort.models.topals import Topals

__all__ = [
    "Additive",
    "Completeness",
    "Covariate",
    "Forecast",
    "Hierarchical",
    "Model",
    "PSpline",
    "PSplineAnova",
    "PopulationError",
    "Topals",
]
