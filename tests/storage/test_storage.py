"""Saved fits. `saved/` has a folder for each format version, with the tables that its own release gave."""

import json
import os
import stat
import zipfile
from dataclasses import fields
from functools import reduce
from itertools import pairwise
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import spmort
from spmort.engine.newton import Mode
from spmort.engine.selection.objective import Selection
from spmort.engine.selection.uncertainty import Marginals, Widening
from spmort.engine.solution import Solution
from spmort.observation.bounds import Bounds
from spmort.storage import migrations, schema
from spmort.terms import Penalty, Term

SAVED = Path(__file__).with_name("saved")


@pytest.fixture
def path(tmp_path):
    (copy := tmp_path / "fit.spmort").write_bytes((SAVED / "1/1-pspline.spmort").read_bytes())
    return copy


def tables(fit):
    """Intervals by each route: the selected inverse, solves, and seeded draws."""
    ways = [{}, {"by": "borough"}, {"method": "bootstrap", "draws": 20, "seed": 3}]
    return pd.concat([fit.life_expectancy(**way)[["ex", "se", "lower", "upper"]] for way in ways], ignore_index=True)


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(members["fit.json"]))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"fit.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("model", ["pspline", "hierarchical"])
@pytest.mark.parametrize("version", range(1, migrations.VERSION + 1))
def test_every_version_opens_whole(version, model):
    fit = spmort.load(SAVED / f"{version}/{version}-{model}.spmort")
    assert_frame_equal(tables(fit), pd.read_csv(SAVED / f"{version}/{version}-{model}.csv"), rtol=1e-7)
    assert fit.data.notes == ("Simulated data.",)
    assert fit.summary().startswith(f"Model     {fit.model}")


def test_a_saved_list_of_effects_opens_whole():
    fit = spmort.load(SAVED / "4/4-additive.spmort")
    assert_frame_equal(tables(fit), pd.read_csv(SAVED / "4/4-additive.csv"), rtol=1e-7)
    assert fit.fixed_effects().index.tolist() == ["intercept", "z", "class[b]"]
    assert fit.hyperparameters().loc["place.phi", "mean"] == pytest.approx(0.395, abs=0.001)


def test_a_saved_forecast_of_strata_opens_whole():
    fit = spmort.load(SAVED / "2/2-forecast.spmort")
    assert_frame_equal(tables(fit), pd.read_csv(SAVED / "2/2-forecast.csv"), rtol=1e-7)
    assert fit.data.strata.projected.shape == (2, 3, 2, 3)


def test_a_saved_fit_of_hidden_rounded_and_summed_counts_opens_whole():
    fit = spmort.load(SAVED / "3/3-hidden.spmort")
    assert_frame_equal(tables(fit), pd.read_csv(SAVED / "3/3-hidden.csv"), rtol=1e-7)
    bounds = fit.data.strata.bounds
    assert (bounds.base, bounds.single().any(), bounds.sums().any()) == (3, True, True)


def test_a_saved_forecast_with_blank_cells_structural_zeros_and_a_local_shock_opens_whole():
    fit, ways = spmort.load(SAVED / "4/4-forecast.spmort"), ({}, {"method": "bootstrap", "draws": 20})
    found = pd.concat(
        [fit.life_expectancy(30, **way)[["ex", "se", "lower", "upper"]] for way in ways], ignore_index=True
    )
    assert_frame_equal(found, pd.read_csv(SAVED / "4/4-forecast.csv"), rtol=1e-7)
    assert fit.local_shocks == (("A00002", 2012),) and fit.data.strata.structural_zeros.any()
    assert fit.data.population.sum() > fit.data.exposure.sum()


def test_the_file_holds_only_json_and_plain_arrays(path):
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("fit.json"))["version"] == 1
        arrays = [np.load(archive.open(name), allow_pickle=False) for name in archive.namelist() if name != "fit.json"]
    assert {array.dtype.kind for array in arrays} <= set("fiub")


def test_labels_columns_and_boundaries_survive(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    data = spmort.simulate(4, [2020, 2021], [0, 50, 80], people=50_000).data
    columns = {
        "class": pd.Categorical(["b", "a", "b", None], ["b", "a"], ordered=True),
        "count": pd.array([1, None, 3, 4], dtype="Int64"),
        "score": [0.1, np.nan, np.inf, 1 / 3],
        "name": ["Åre", None, "<b>", "NA"],
        "opened": pd.to_datetime(["2001-01-01"] * 4),
    }
    areas = data.areas.assign(**columns).set_axis(pd.Index(["007", "NA", "é", "1.0"], name="area"))
    shapes = geopandas.points_from_xy(areas["x"], areas["y"], crs=27700).buffer(50_000, 1)
    frame = data.to_frame().assign(area=np.repeat(areas.index, 6))
    fit = spmort.Topals().fit(spmort.read(frame, areas=geopandas.GeoDataFrame(areas, geometry=shapes)))
    fit.save(tmp_path / "fit")
    loaded = spmort.load(tmp_path / "fit").data
    assert vars(loaded).keys() == vars(fit.data).keys()
    assert_frame_equal(loaded.areas, fit.data.areas)
    assert_frame_equal(loaded.neighbours, fit.data.neighbours)
    assert loaded.boundaries.geom_equals_exact(fit.data.boundaries, 0).all()
    assert loaded.boundaries.crs == fit.data.boundaries.crs


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(spmort.DataError, match="truncated, damaged"):
        spmort.load(path)


def test_a_changed_byte_never_changes_a_result(path):
    content, expected, refused = path.read_bytes(), spmort.load(path).log_rate, 0
    for place in np.random.default_rng(0).integers(len(content), size=40):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            np.testing.assert_array_equal(spmort.load(path).log_rate, expected)
        except spmort.DataError:
            refused += 1
    assert refused > 10


def test_a_newer_or_incomplete_file_is_refused(path):
    with pytest.raises(spmort.DataError, match="damaged"):
        spmort.load(rewritten(path, lambda document: document["fit"].pop("terms")))
    with pytest.raises(spmort.DataError, match=r"version 99.*Upgrade"):
        spmort.load(rewritten(path, lambda document: document.update(version=99)))
    with pytest.raises(spmort.DataError, match=r"Cannot open.*absent"):
        spmort.load(path.with_name("absent"))


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(path, fault, monkeypatch):
    fit, before = spmort.load(path), path.read_bytes()

    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises((spmort.DataError, KeyboardInterrupt)):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.usefixtures("undrawn")
@pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
@pytest.mark.parametrize("method", ["save", "report"])
def test_writing_over_a_file_keeps_its_permissions_and_links(path, mode, method, monkeypatch):
    fit, link, seen, sync = spmort.load(path), path.with_name("link"), [], os.fsync
    link.symlink_to(path.name)
    path.write_bytes(b"earlier")
    path.chmod(mode)
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(stat.S_IMODE(os.fstat(file).st_mode)) or sync(file))
    getattr(fit, method)(link)
    assert link.readlink() == Path(path.name)
    assert path.read_bytes().startswith(b"PK" if method == "save" else b"<!DOCTYPE")
    assert [stat.S_IMODE(path.stat().st_mode)] == seen == [mode]


def test_a_new_file_has_the_usual_permissions_and_a_folder_is_refused(path):
    fit = spmort.load(path)
    fit.save(new := path.with_name("new"))
    assert new.stat().st_mode == path.stat().st_mode
    with pytest.raises(spmort.DataError, match="it is a folder"):
        fit.save(path.parent)


def test_the_schema_leaves_out_no_field():
    for kind in (Term, Penalty, Selection, Mode, Bounds, Marginals, Widening):
        folded = {Term: {"strata"}, Penalty: {"strata", "ties"}}.get(kind, set())  # A fit holds these on the age axis.
        assert set(schema.RECORDS[kind.__name__]) == {field.name for field in fields(kind)} - folded
    elsewhere = {"observation", "link", "terms", "selection", "strata", "marginals", "widening", "_spare"}
    assert set(schema.SOLUTION) == {field.name for field in fields(Solution)} - elsewhere


def places(value, route=()):
    """The route to every value in a JSON document, with the value."""
    yield route, value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*route, key))


def assigning(changes):
    def change(document):
        for route, value in changes.items():
            reduce(getitem, route[:-1], document)[route[-1]] = value

    return change


def damages(path, count):
    """Edits of a file's document: a null in some places, and some pairs of arrays swapped."""
    with zipfile.ZipFile(path) as archive:
        every = [(route, value) for route, value in places(json.loads(archive.read("fit.json"))) if len(route) > 1]
    rng, arrays = np.random.default_rng(0), [place for place in every if place[0][-1] == "array"]
    # Most places are within terms, so those outside them are drawn apart.
    for group in ([p for p in every if p[0][1] == "terms"], [p for p in every if p[0][1] != "terms"]):
        yield from ({group[k][0]: None} for k in rng.permutation(len(group))[:count])
    for (first, one), (second, other) in list(pairwise(arrays))[:count]:
        yield {first: other, second: one}


@pytest.mark.parametrize("name", ["3/3-hidden", "2/2-forecast"])
def test_a_null_or_a_swapped_array_is_refused_or_harmless(tmp_path, name, count=15):
    original, path, refused = SAVED / f"{name}.spmort", tmp_path / "fit.spmort", 0
    expected = spmort.load(original).life_expectancy()[["ex", "se"]]
    for changes in damages(original, count):
        path.write_bytes(original.read_bytes())
        try:
            fit = spmort.load(rewritten(path, assigning(changes)))
        except spmort.DataError as error:
            assert "damaged" in str(error), changes
            refused += 1
        else:
            assert_frame_equal(fit.life_expectancy()[["ex", "se"]], expected, rtol=1e-5, obj=str(changes))
            assert fit.summary().startswith("Model") and len(fit.history) and fit.data.summary()
    assert refused > count
