"""The rules for thresholds and edges outdate the stored results that they change, and no others."""

from importlib import import_module

import numpy as np
import pytest

from reproc.conventions.variables import encoding_attrs
from reproc.kinds.step import PlannedInput
from reproc.odim.model import Encoding
from tests.support.datasets import frames

SINGLE = float(np.float32(0.01))


def series(quantity, gain=0.5, offset=0.0, cadence=3600):
    data = frames(np.ones((1, 1, 1)), quantity, cadence=cadence)
    data[quantity].attrs |= encoding_attrs(Encoding("uint16", gain, offset))
    return data


@pytest.mark.parametrize(
    ("use", "data", "given", "outdated"),
    [
        ("climatology", series("ACRR"), {}, False),
        ("climatology", series("RATE", 0.01, -0.01), {}, False),
        ("climatology", series("ACRR"), {"by": ["year", "hour"]}, False),
        ("climatology", series("ACRR"), {"by": "hour"}, False),
        ("climatology", series("ACRR", cadence=300), {"by": "hour"}, True),
        ("climatology", series("RATE"), {"by": "month"}, True),
        ("climatology", series("ACRR"), {"thresholds": 1}, True),
        ("climatology", series("ACRR"), {"quantiles": 0.5}, True),
        ("climatology", series("RATE", SINGLE, -0.1), {}, True),
        ("climatology", series("RATE", SINGLE, -0.1), {"statistics": "mean"}, False),
        ("verify", series("RATE"), {"by": "time"}, False),
        ("verify", series("ACRR"), {"by": "month", "confidence": 0.9}, False),
        ("verify", series("RATE"), {"by": "hour"}, True),
        ("verify", series("ACRR").assign_coords(cadence=("time", [300])), {"by": "hour"}, True),
        ("verify", series("ACRR"), {"thresholds": [1]}, True),
        ("correct_attenuation", series("DBZH", 0.01, -327.68), {}, False),
        ("correct_attenuation", series("DBZH", SINGLE, -32.0), {}, True),
    ],
)
def test_what_format_1_stored(use, data, given, outdated):
    step = import_module(f"reproc.steps.{use}").STEP
    parameters = step.read(given)
    added = step.revision_by_input(PlannedInput(np.zeros(1), data, None, [data]), parameters)
    assert (step.revision_for(parameters) + added != "1") == outdated
