import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from reproc.errors import InputError
from reproc.formats.tables import to_table, write_csv
from tests.support.datasets import frames


def written(frame, tmp_path):
    write_csv(frame, tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_a_row_per_combination_and_scores_in_their_usual_order():
    result = xr.Dataset(
        {
            "fss": (("scale", "threshold"), [[0.1, 0.2], [0.3, 0.4]]),
            "rmse_high": 3.0,
            "rmse_low": 1.0,
            "rmse": 2.0,
            "n": 10**12,
        },
        {"scale": [1, 5], "threshold": [0.5, 2.0]},
    )
    table = to_table(result.chunk())
    assert list(table) == ["threshold", "scale", "n", "rmse", "rmse_low", "rmse_high", "fss"]
    assert table["fss"].tolist() == [0.1, 0.3, 0.2, 0.4]
    assert to_table(result[["rmse", "n"]]).to_dict("list") == {"n": [10**12], "rmse": [2.0]}


def test_maps_are_refused():
    with pytest.raises(InputError, match="zarr or netcdf"):
        to_table(frames(np.zeros((1, 2, 2))))


def test_numbers_keep_every_digit_and_nan_shows(tmp_path):
    frame = pd.DataFrame(
        {"time": [pd.Timestamp("2024-01-01")], "n": [2**53 + 1], "bias": [-1 / 3], "r": [np.nan]}
    )
    assert written(frame, tmp_path)[1] == [
        "2024-01-01T00:00:00Z",
        "9007199254740993",
        "-0.3333333333333333",
        "NaN",
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ("a\r+1", "a\n'+1"),
        ("-2.5", "-2.5"),
        ('Kraków, "old"', 'Kraków, "old"'),
    ],
)
def test_text_never_becomes_a_formula(tmp_path, text, cell):
    assert written(pd.DataFrame({text: [text]}), tmp_path) == [[cell], [cell]]
