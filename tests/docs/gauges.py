import json
from pathlib import Path

import reproc
from tests.support.gauges import gauges_on, write_gauges


def furnish(desk):
    hourly, places = desk.data.hourly.isel(time=slice(1, None)), [3, 9, 14, 22, 30]
    values = 1.2 * hourly["ACRR"].values[:, places, places]
    write_gauges(gauges_on(hourly, places, places, values, first="2024-06-01T13:00"), "gauges.csv")
    gauges = reproc.open_stations("gauges.csv")
    west, east, south, north = (
        float(end(gauges[axis].values)) for axis in ("longitude", "latitude") for end in (min, max)
    )
    ring = [[west, south], [east, south], [east, north], [west, south]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    basin = {"type": "Feature", "properties": {"name": "upper"}, "geometry": shape}
    Path("catchments.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [basin]})
    )
