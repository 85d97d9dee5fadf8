import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.image import imread

from reproc.conventions import polar
from reproc.geometry.sweep import Sweep
from reproc.report.colours import DRY, NODATA, scale_for
from reproc.report.figures import picture, styled
from reproc.report.maps import Panel, draw_maps
from tests.support.datasets import frames


def field_of(values, quantity):
    return frames([values], quantity)[quantity][0]


def painted(values, quantity):
    field = field_of([values], quantity)
    return [to_hex(rgba / 255) for rgba in scale_for([field]).paint(field.values)[0]]


def colours_at(field, *points):
    """What the finished image shows at these x and y, in km."""
    with styled():
        figure = draw_maps([Panel("", field)])
        image = imread(io.BytesIO(picture(figure, "").png))
    to_figure = figure.axes[0].transData + figure.transFigure.inverted()
    places = to_figure.transform(points) * image.shape[1::-1]
    return [to_hex(image[::-1][int(up), int(across)]) for across, up in places]


@pytest.mark.parametrize(
    ("quantity", "undetect", "weak", "strong"),
    [
        ("DBZH", -np.inf, -20, 50),
        ("ACRR", 0, 0.001, 30),
        ("RATE", 0, 0.01, 100),
        ("VIL", 0, 0.001, 20),
        ("HGHT", 0, 0.5, 12),
        ("CLASS", 0, 1, 2),
    ],
)
def test_nodata_is_grey_dry_is_blank_and_any_echo_has_a_colour(quantity, undetect, weak, strong):
    colours = painted([np.nan, undetect, weak, strong], quantity)
    assert colours[:2] == [NODATA, DRY]
    assert len(set(colours)) == 4


@pytest.mark.parametrize("quantity", ["DBZH", "QIND", "availability"])
def test_a_zero_that_is_a_value_is_not_blank(quantity):
    assert painted([0, 1], quantity)[0] not in (DRY, NODATA)


def test_north_is_up_and_the_units_are_named():
    field = field_of([[np.nan, 0], [0, 5]], "RATE")
    north_west, north_east, south_east = colours_at(field, (0.5, -0.5), (1.5, -0.5), (1.5, -1.5))
    assert (north_west, north_east) == (NODATA, DRY)
    assert south_east not in (NODATA, DRY)
    assert draw_maps([Panel("", field)]).axes[-1].get_xlabel() == "RATE (mm/h)"


def test_a_sweep_turns_clockwise_from_north():
    sweep = Sweep(-30.2, 45.2, 0.0, 0.5, 36, 10, 10_000.0)  # off coasts and the graticule
    values = np.full(sweep.shape, -np.inf)
    values[7:11, 5:] = 40  # due east, beyond 50 km
    field = xr.DataArray(
        values, polar.sweep_coords(sweep), polar.DIMS[1:], "DBZH", {"units": "dBZ"}
    )
    east, *others = colours_at(field, (75, 0), (25, 0), (-75, 0), (0, 75), (90, 90))
    assert east not in (NODATA, DRY)
    assert others == [DRY, DRY, DRY, NODATA]


def test_classes_are_named_by_their_legend():
    field = field_of([[7, 9]], "CLASS")
    field.attrs |= {"flag_values": [9, 7], "flag_meanings": "stratiform convective"}
    assert list(scale_for([field]).ticks.values()) == ["convective", "stratiform"]
