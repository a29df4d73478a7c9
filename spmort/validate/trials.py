"""What comparisons and simulation studies share: named models, each tried several times."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from spmort import DataError, Model, parallel
from spmort.options import as_list

Models = Model | Iterable[Model] | Mapping[str, Model]
Trial = tuple[str, int]  # A model's name, and a seed.


def named(models: Models) -> dict[str, Model]:
    """The models by name. Those without one are named by their call."""
    pairs = list(models.items()) if isinstance(models, Mapping) else [(repr(model), model) for model in as_list(models)]
    result: dict[str, Model] = {}
    for name, model in pairs:
        if not isinstance(model, Model):
            raise DataError(f"{model!r} is not a model. Give models with their brackets, such as spmort.PSpline().")
        if name in result:
            raise DataError(f"Two models are called {name}. Give a dict, with a name for each.")
        result[name] = model
    if not result:
        raise DataError("There are no models. Give a list of models, or a dict from names to models.")
    return result


def shocks_of(models: Iterable[Model | None]) -> list[int]:
    """The years that any of the models takes as a shock, in order."""
    return sorted({year for model in models for year in getattr(model, "shocks", ())})


def check_whole(name: str, value: object, *, least: int) -> None:
    """Refuse all but a whole number from `least` up."""
    if not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")


def run_trials(
    task: Callable[[Trial], dict[str, Any]],
    names: list[str],
    seeds: Iterable[int],
    executor: Any,
    description: str,
    counted: str,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run `task` for every model's name and every seed, and return two tables.

    The first has the figures of each trial that finished, indexed by model and seed. The second has a row for each
    model: the number of its trials that finished, in the column named by `counted`, the number that ``converged``,
    and its first ``error``. If what is counted is ``"origins"``, the seeds are the last years fitted in a backtest.
    """
    word = "origin" if counted == "origins" else "seed"
    labels = {(name, seed): f"{name}, {word} {seed}" for seed in seeds for name in names}
    figures, errors = parallel.run(task, labels, executor=executor, description=description)
    trials = pd.DataFrame(list(figures.values()), pd.MultiIndex.from_tuples(figures, names=["model", "seed"]))
    first = {name: f"{word.capitalize()} {seed}: {error}" for (name, seed), error in reversed(errors.items())}
    status = trials["converged"].groupby("model").agg(**{counted: "size"}, converged="sum")
    status = status.reindex(pd.Index(names, name="model"), fill_value=0)
    return trials, status.assign(error=[first.get(name, "") for name in names])
