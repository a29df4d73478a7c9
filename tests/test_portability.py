"""A session without what Windows lacks: `fork`, `resource`, owners of files, and UTF-8 on the console."""

import os
import re
import subprocess
import sys

import pandas as pd

import spmort

SCRIPT = """
import multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor

if __name__ == "__main__":
    import matplotlib.figure, numba, pandas, scipy.stats, tqdm.auto, uuid  # These know which system they are on.

    sys.modules["resource"] = None
    for name in ("fork", "register_at_fork", "sysconf", "chown", "getuid"):
        if hasattr(os, name):
            delattr(os, name)
    import spmort
    from spmort.cli import main

    for _ in range(2):
        assert main(["fit", "dödsfall.csv", "--model", "topals-classic", "--out", "ut data", "--overwrite"]) == 0
    data = spmort.load("ut data/fit.spmort").data
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert spmort.Topals.classic().grid_search(data, {"offsets": [1, 2]}, executor=pool)["converged"].all()
    assert main(["check", "dödsfall.csv"]) == 0
"""


def test_the_command_line_and_a_spawned_pool(tmp_path):
    data = spmort.simulate(3, [2019, 2020], [0, 50, 65, 80], people=50_000).data
    names = dict(zip(data.areas.index, ["Łódź", "Åre", "東京"], strict=True))
    data.to_frame().replace({"area": names}).to_csv(tmp_path / "dödsfall.csv", index=False)
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "SPMORT_CHOLMOD": "cvxopt"}
    command = [sys.executable, "-X", "warn_default_encoding", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert not re.findall(r"spmort\S*\.py:\d+: EncodingWarning", done.stderr.replace(sys.prefix, ""))
    assert "Åre" in done.stdout and "\\u6771" in done.stdout
    assert set(pd.read_csv(tmp_path / "ut data" / "life_expectancy.csv")["area"]) == set(names.values())
