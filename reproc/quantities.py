"""What each ODIM quantity means: its units, its CF name, and how undetect shows."""

from typing import NamedTuple

REFLECTIVITIES = ("DBZH", "TH", "DBZV", "TV", "DBZ")
RAIN = ("RATE", "ACRR")
DISTANCE_TASK = "se.smhi.composite.distance.radar"

_DBZ_NAME = "equivalent_reflectivity_factor"


class Quantity(NamedTuple):
    long_name: str
    units: str
    standard_name: str = ""


_KNOWN = {
    "DBZH": Quantity("horizontal reflectivity", "dBZ", _DBZ_NAME),
    "DBZV": Quantity("vertical reflectivity", "dBZ", _DBZ_NAME),
    "DBZ": Quantity("reflectivity", "dBZ", _DBZ_NAME),
    "TH": Quantity("uncorrected horizontal reflectivity", "dBZ", _DBZ_NAME),
    "TV": Quantity("uncorrected vertical reflectivity", "dBZ", _DBZ_NAME),
    "RATE": Quantity("rain rate", "mm h-1", "lwe_precipitation_rate"),
    "ACRR": Quantity("accumulated precipitation", "mm", "lwe_thickness_of_precipitation_amount"),
    "HGHT": Quantity("echo top height above sea level", "km"),
    "VIL": Quantity("vertically integrated liquid water", "kg m-2"),
    "CLASS": Quantity("class", "1"),
    "QIND": Quantity("quality index", "1"),
    "RHOHV": Quantity("co-polar correlation coefficient", "1"),
    "VRAD": Quantity("radial velocity", "m s-1"),
    "VRADH": Quantity("radial velocity", "m s-1"),
    "WRADH": Quantity("spectrum width", "m s-1"),
    "BLOCKAGE": Quantity("blocked share of the beam", "1"),
    "distance": Quantity("distance to the radar", "m"),
}


def is_reflectivity(quantity: str) -> bool:
    return quantity in REFLECTIVITIES or quantity.startswith(("DBZH_", "DBZV_"))


def undetect_value(quantity: str) -> float:
    """What users see where the radar looked and saw nothing."""
    return float("-inf") if is_reflectivity(quantity) else 0.0


def describe(quantity: str) -> dict[str, str]:
    """The CF attributes of a variable of this quantity."""
    known = _KNOWN.get(quantity, Quantity(quantity, "dBZ" if is_reflectivity(quantity) else ""))
    return {key: value for key, value in known._asdict().items() if value}
