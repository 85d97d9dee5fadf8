import inspect
import shutil
import sys
from textwrap import dedent
from typing import Any, Literal

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy import ndimage

from reproc.conventions import polar
from reproc.conventions.timeline import time_coords
from reproc.errors import InputError, ParameterError, ReprocError
from reproc.own_steps.loading import is_user_step, load_user_step, registered_names
from tests.support.climate import chunked, showers
from tests.support.datasets import frames, nothing_computes

SMOOTH = """
    from scipy import ndimage

    def smooth(frame, size=3):
        return ndimage.convolve(frame, [[1 / size**2] * size] * size, mode="constant", cval=NAN)

    NAN = float("nan")
"""


@pytest.fixture
def load(tmp_path):
    """Write files beside a campaign, and load a step. `source` is that of mine.py."""

    def write_and_load(source=None, use="mine.py:f", files=()):
        for name, text in {**dict(files), **({"mine.py": source} if source else {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(dedent(text))
        return load_user_step(use, str(tmp_path), "own")

    return write_and_load


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of installed packages, with one that registers the step `double`."""
    folder = tmp_path / "site"
    (folder / "plugin-1.dist-info").mkdir(parents=True)
    (folder / "plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    (folder / "plugin-1.dist-info/entry_points.txt").write_text(
        f"[reproc.steps]\ndouble = {tmp_path.name}:f\nclimatology = {tmp_path.name}:f\n"
    )
    (folder / f"{tmp_path.name}.py").write_text("def f(frame): return frame * 2")
    monkeypatch.syspath_prepend(folder)
    yield folder / f"{tmp_path.name}.py"
    sys.modules.pop(tmp_path.name, None)


def rain():
    return chunked(frames(showers((5, 9, 8)), "RATE", QIND=np.ones((5, 9, 8))), time=2, y=4, x=3)


@pytest.mark.parametrize("halo", [None, 2, 5])
def test_tiles_with_a_halo_equal_the_whole_frame(load, halo):
    step, data = load(SMOOTH, "mine:smooth"), rain()
    with nothing_computes():
        result = step.function(data, size=5, halo=halo)
    box = np.full((1, 5, 5), 1 / 25)
    wanted = ndimage.convolve(data["RATE"].values, box, mode="constant", cval=np.nan)
    np.testing.assert_allclose(result["RATE"], wanted, rtol=1e-6)
    xr.testing.assert_identical(result.drop_vars("RATE"), data.drop_vars("RATE"))


def test_without_a_halo_the_function_gets_a_copy_of_the_whole_frame(load):
    step = load("def f(frame):\n frame -= frame.mean()\n return frame")
    for data in rain(), rain().compute():
        values = data["RATE"].values.copy()
        found = step.function(data)["RATE"].values
        np.testing.assert_allclose(found, values - values.mean((1, 2), keepdims=True), atol=1e-6)
        np.testing.assert_array_equal(data["RATE"], values)


def test_absent_frames_are_not_passed(load):
    step = load("def f(frame):\n assert frame[0, 0] == 1\n return frame > 0")
    data = frames([[[1]], [[np.nan]]]).assign_coords(present=("time", [True, False]))
    result = step.function(data, result_quantity="HAIL", result_units="1")
    np.testing.assert_array_equal(result["HAIL"].squeeze(), [1, np.nan])
    assert list(result) == ["HAIL"]
    assert result["HAIL"].attrs["units"] == "1"
    assert "standard_name" not in result["HAIL"].attrs


def test_masked_values_are_nodata(load):
    step = load("import numpy\ndef f(frame): return numpy.ma.masked_less(frame.astype(int), 2)")
    result = step.function(frames([[[1, 2]]]).isel(time=0))
    np.testing.assert_array_equal(result["DBZH"], [[[np.nan, 2]]])


def test_each_sweep_of_a_volume(load):
    sweeps = [
        xr.Dataset({"DBZH": (polar.DIMS, np.ones((1, 4, bins)))}, time_coords([60]))
        for bins in (3, 5)
    ]
    step = load("def f(sweep): return sweep.cumsum(1)")
    result = step.function(polar.volume(sweeps, {}), halo=1)
    assert result["sweep_1/DBZH"].values[0, 0].tolist() == [1, 2, 3, 4, 5]


def test_signature_holds_the_users_keys_and_ours(load):
    step = load("""
        from __future__ import annotations
        from typing import Literal
        import numpy as np
        def f(frame, data: float, mode: Literal["a", "b"] = "a", *, w: np.ndarray = None, n=1, **k):
            return frame
    """)
    first, *keys = inspect.signature(step.function).parameters.values()
    assert first.kind == first.POSITIONAL_ONLY
    assert {key.name: key.annotation for key in keys if key.kind == key.KEYWORD_ONLY} == {
        "data": float,
        "mode": Literal["a", "b"],
        "w": Any,
        "n": Any,
        "quantity": str | None,
        "halo": int | None,
        "result_quantity": str | None,
        "result_units": str | None,
    }
    assert keys[-1].kind == first.VAR_KEYWORD
    with pytest.raises(ParameterError, match="halo"):
        step.read({"halo": -1})


def test_an_edit_to_an_imported_file_is_a_new_revision_and_runs(load):
    source = "import tools.gain\ndef f(frame): return frame * tools.gain.GAIN"
    steps = [load(source, files={"tools/gain.py": f"GAIN = {gain}"}) for gain in (2, 3, 2)]
    assert [step.function(frames([[[1]]]))["DBZH"].values for step in steps] == [2, 3, 2]
    assert steps[0].revision == steps[2].revision != steps[1].revision
    assert "tools" not in sys.modules


def test_workers_need_not_see_the_files(load, tmp_path, scheduler):
    files = {
        "pack/__init__.py": "",
        "pack/gain.py": "import enum\nclass Gain(enum.Enum):\n TRIPLE = 3",
        "pack/steps.py": """
            from .gain import Gain
            def f(frame, gain: Gain):
                from offset import OFFSET
                return frame * gain.value + OFFSET[frame.shape]
        """,
        "offset.py": "OFFSET = {(9, 8): 1}",
    }
    step = load(use="pack.steps:f", files=files)
    gain = inspect.signature(step.function).parameters["gain"].annotation.TRIPLE
    shutil.rmtree(tmp_path)
    with Client(scheduler):
        found = step.function(rain(), gain=gain)["RATE"].values
        with pytest.raises(ReprocError, match=r"KeyError.*steps.py, line 5: return frame \* gain"):
            step.function(rain().isel(x=[0]), gain=gain).compute()
    np.testing.assert_allclose(found, rain()["RATE"].values * 3 + 1)


def test_entry_points_and_installed_modules(load, site):
    assert "double" in registered_names()
    assert is_user_step("double")
    assert not is_user_step("climatology")
    before = load(use="double")
    assert before.function(frames([[[1]]]))["DBZH"].values == 2
    site.write_text("def f(frame): return frame * 30")
    after = load(use=f"{site.stem}:f")
    assert after.function(frames([[[1]]]))["DBZH"].values == 30
    assert after.revision != before.revision
    with pytest.raises(ReprocError, match="not the version with which the run began"):
        before.function(frames([[[1]]])).compute()


def test_a_package_that_workers_lack_is_named(load, site, scheduler):
    step = load(use="double")
    with Client(scheduler), pytest.raises(ReprocError, match="Install it on the workers"):
        step.function(rain()).compute()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 // 0", r"ZeroDivisionError.*mine.py, line 3: return 1 // 0"),
        ("__import__('sys').exit(3)", "SystemExit: 3"),
        ("None", "f returned nothing"),
        ("frame, frame", "returned a tuple"),
        ("frame[0]", r"returned the shape \(1,\).*given, \(1, 1\)"),
        ("frame * 1j", "real numbers"),
    ],
)
def test_failures_name_the_step_and_the_frame(load, body, message):
    step = load(f"def f(frame):\n if frame[0, 0] == 1: return frame\n return {body}")
    result = step.function(frames([[[1]], [[2]]]))
    with pytest.raises(ReprocError, match=f"'own' failed on .* 2024-06-01T00:10Z: .*{message}"):
        result.compute()


@pytest.mark.parametrize(
    ("source", "use", "message"),
    [
        (SMOOTH, "mine.py:smoth", "Did you mean 'smooth'"),
        (SMOOTH, "mien.py:smooth", "Did you mean 'mine.py'"),
        (SMOOTH, "mine.py", "names no function"),
        (SMOOTH, "mine.smooth", "names no function"),
        (SMOOTH, ".mine:smooth", "not the name of a module"),
        (SMOOTH, "mine:NAN", "is a float, not a function"),
        (SMOOTH, "no_such_package.x:f", "No module named 'no_such_package'.*Install it"),
        ("x = 1\ndef f(:", "mine:f", r"SyntaxError.*mine.py, line 2"),
        ("x = 1\nraise OSError('no')", "mine:f", r"OSError: no .*mine.py, line 2"),
        ("def f(*, a): ...", "mine:f", "must take the frame"),
        ("def f(frame, halo): ...", "mine:f", "Rename the argument"),
    ],
)
def test_mistakes_are_explained(load, source, use, message):
    assert is_user_step(use)
    with pytest.raises(InputError, match=f"Step 'own' cannot use .*{message}"):
        load(source, use)


def test_a_file_as_windows_editors_save_it(tmp_path):
    source = "def f(frame):  # größer\r\n    return frame + 1\r\n"
    (tmp_path / "my steps-v1.2.py").write_bytes(source.encode("utf-8-sig"))
    step = load_user_step("./my steps-v1.2.py: f", str(tmp_path), "own")
    assert step.function(frames([[[1]]]))["DBZH"].values == 2
