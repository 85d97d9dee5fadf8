"""The keys of one entry under `inputs`."""

import inspect
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from reproc.campaign.definition.checking import section
from reproc.campaign.definition.document import Document
from reproc.campaign.definition.yaml_text import KeyPath
from reproc.errors import ParameterError
from reproc.formats.datasets.keys import Keys, read_keys
from reproc.formats.stations.keys import StationKeys, read_station_keys
from reproc.geometry.cropping import check_bbox
from reproc.stack.axis import parse_cadence
from reproc.stack.selection import Selector
from reproc.times import parse_duration

_ARCHIVE_KEYS = (
    *("cache", "quantity", "source", "product", "prodpar"),
    *("sum_over", "grid", "variant", "cadence", "bbox"),
)
_DATASET_KEYS = ("quantity", "bbox", "sum_over", "label", "running_total", "units", "group", "crs")
_STATION_KEYS = tuple(inspect.signature(read_station_keys).parameters)


def _as_text(value: Any) -> Any:
    return str(value).strip() if isinstance(value, str | int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Text = Annotated[str, Field(min_length=1), BeforeValidator(_as_text, str | float)]
Paths = Annotated[list[Text], BeforeValidator(_as_list, Text | list[Text])]


class InputSettings(BaseModel, extra="forbid"):
    """An ODIM archive, the cache of one, a dataset of another producer, or rain gauges."""

    archive: Paths = Field(default=[], description="Folders, files, globs or s3:// URLs.")
    cache: Text | None = Field(default=None, description="The folder of catalogue and stack.")
    dataset: Paths = Field(default=[], description="Instead: NetCDF, zarr, GRIB or GeoTIFF.")
    stations: Paths = Field(default=[], description="Instead: gauges as CSV or NetCDF.")
    quantity: Text | None = Field(default=None, description="Such as DBZH, RATE or ACRR.")
    source: Text | None = Field(default=None, description="Such as behel or ORG:247.")
    product: Text | None = Field(default=None, description="Such as MAX or PCAPPI.")
    prodpar: Text | None = Field(default=None, description="The product's parameter.")
    sum_over: Text | None = Field(default=None, description="The period of the sums, such as 1h.")
    grid: Text | None = Field(default=None, description="The grid by its size: 3800x4400.")
    variant: int | None = Field(default=None, ge=1, description="Which of a file's like fields.")
    cadence: Text | dict[str, Text] | None = Field(
        default=None, description="The time between frames, or a mapping from dates to it."
    )
    bbox: list[float] | None = Field(default=None, description="West, south, east, north.")
    label: Text | None = Field(default=None, description="What a time marks: start, middle or end.")
    running_total: bool | Text | list[Text] | None = Field(
        default=None, description="Whether totals keep adding up, or when they restart: 1d, 06:00."
    )
    units: Text | None = Field(default=None, description="Instead of the dataset's, such as mm/h.")
    group: Text | None = Field(default=None, description="The group within the dataset's files.")
    crs: Text | None = Field(default=None, description="Instead of the dataset's: EPSG:3035.")
    columns: dict[str, Paths] | None = Field(
        default=None, description="The gauges' station, time, value, longitude, latitude, hours."
    )
    valid: dict[Text, Paths] | None = Field(
        default=None, description="Flags that count, by column."
    )
    positions: Text | dict[Text, list[float]] | None = Field(
        default=None, description="A table of the gauges' positions, or [x, y] by station."
    )
    missing: Paths | None = Field(default=None, description="Codes for no reading, such as -999.")
    trace: Paths | None = Field(default=None, description="Codes for too little rain to measure.")
    time_of_day: Text | None = Field(default=None, description="What a bare date means: 06:00.")
    time_zone: Text | None = Field(default=None, description="Such as +01:00 or Europe/Berlin.")
    shift: Text | None = Field(default=None, description="Moves the gauges' times, as -10min does.")
    day_first: bool | None = Field(default=None, description="Whether 01/02/2024 is in February.")
    repeated_hour: Text | None = Field(
        default=None, description="As summer time ends: summer_first, winter_first or drop."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.archive or self.cache or self.dataset or self.stations):
            raise ValueError(
                "says not where the data are. Add `archive`, `cache`, `dataset` or `stations`."
            )
        kind = "dataset" if self.dataset else "stations" if self.stations else "archive"
        own = {"archive": _ARCHIVE_KEYS, "dataset": _DATASET_KEYS, "stations": _STATION_KEYS}
        for key in self.model_dump(exclude_defaults=True):
            if key != kind and key not in own[kind]:
                others = " or ".join(f"`{name}`" for name in own if key in own[name])
                if kind == "archive":
                    raise ParameterError(key, f"goes with {others} only. ODIM files state it.")
                raise ParameterError(key, f"does not go with `{kind}`. Remove one of the two.")
        if self.dataset:
            self.dataset_keys()
        if self.stations:
            self.station_keys()
        if self.cadence:
            parse_cadence(self.cadence)  # type: ignore[arg-type]
        if self.bbox is not None:
            check_bbox(self.bbox)
        self.selector(None, None)
        return self

    def dataset_keys(self) -> Keys:
        return read_keys(**{key: getattr(self, key) for key in _DATASET_KEYS})

    def station_keys(self) -> StationKeys:
        return read_station_keys(**{key: getattr(self, key) for key in _STATION_KEYS})

    def selector(self, start: int | None, end: int | None) -> Selector:
        selects = self.sum_over is not None and not (self.dataset or self.stations)
        period = parse_duration(self.sum_over, "sum_over") if selects else None
        names = (self.quantity, self.source, self.product, self.prodpar)
        return Selector(*names, period, self.grid, self.variant, start, end)


def read_input(document: Document, value: Any, path: KeyPath) -> InputSettings:
    """The settings with their paths made absolute."""
    settings = section(document, InputSettings, value, path)
    for key in ("archive", "dataset", "stations"):
        setattr(settings, key, [document.locate(p, (*path, key)) for p in getattr(settings, key)])
    settings.cache = settings.cache and document.locate(settings.cache, (*path, "cache"))
    if isinstance(settings.positions, str):
        settings.positions = document.locate(settings.positions, (*path, "positions"))
    return settings
