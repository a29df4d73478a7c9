"""A standard schedule of death rates that is a formula, for the shape of mortality within broad age groups.

After the first year of life, the rate at exact age ``x`` is the sum of four parts, much as in Heligman and Pollard's
law: childhood, an accident hump, the diseases of middle age, and a logistic rise in old age.

    a x**-b  +  c exp(-d log(x / e)**2)  +  f expit(g (x - 50))  +  0.8 expit(h (x - i))

The parameters are least-squares fits to the mean log rates of the United Kingdom and Australia from 1995 to 2019.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from spmort.arrays import Floats
from spmort.errors import DataError

# The infant rate, and then a to i.
_PARAMETERS = {
    "female": (0.0040, 0.000403, 0.856, 0.000158, 7.37, 20.9, 0.00311, 0.122, 0.143, 101.0),
    "male": (0.0049, 0.000548, 1.045, 0.000558, 7.70, 23.8, 0.00409, 0.110, 0.131, 99.4),
}
_OLDEST = 140


def model_rates(ages: ArrayLike, sex: str | None = None) -> Floats:
    """The death rates of a low-mortality population, by a formula.

    It is the standard about which deaths in broad groups are fitted, unless the model is given another.

    Parameters
    ----------
    ages : array_like
        Increasing lower bounds of the age groups. The last is open.
    sex : {"female", "male", "total"}, optional
        By default both sexes, with equal numbers of births.

    Returns
    -------
    ndarray
        The deaths over the person-years of each group, in the stationary population.

    References
    ----------
    Heligman and Pollard (1980). The age pattern of mortality. *Journal of the Institute of Actuaries* 107.

    Examples
    --------
    >>> model_rates([0, 1, 65, 85], "female").round(4)
    array([0.004 , 0.0013, 0.0256, 0.1491])
    """
    if sex not in (None, "total", *_PARAMETERS):
        raise DataError(f"sex={sex!r} is not known. Choose 'female', 'male' or 'total'.")
    x, beyond = np.arange(_OLDEST) + 0.5, np.zeros((2, _OLDEST + 1))
    for infant, a, b, c, d, e, f, g, h, i in [_PARAMETERS[sex]] if sex in _PARAMETERS else _PARAMETERS.values():
        rate = a * x**-b + c * np.exp(-d * np.log(x / e) ** 2) + f * expit(g * (x - 50)) + 0.8 * expit(h * (x - i))
        rate[0] = infant
        deaths = np.exp(rate - rate.cumsum()) * -np.expm1(-rate)
        beyond[:, :-1] += np.cumsum([deaths[::-1], (deaths / rate)[::-1]], axis=1)[:, ::-1]
    bounds = np.append(np.asarray(ages, dtype=float), _OLDEST)
    died, lived = (np.diff(np.interp(bounds, np.arange(_OLDEST + 1), each)) for each in beyond)
    return died / lived
