"""Which value each parameter of ATT takes for a sweep, and how that is recorded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from reproc import storage
from reproc.algorithms.attenuation import QUALITY_STEPS, Settings
from reproc.errors import InputError, ParameterError, UnusableRadarError, suggest, warn
from reproc.formats.radvol.xml_file import NAMES, Groups, parse_number, read_groups
from reproc.odim.model import Encoding

TASK = "pl.imgw.radvolqc.att"
QUANTITIES = ("DBZH", "TH")  # the first that a sweep holds is corrected
QUALITY_ENCODING = Encoding("uint8", 1 / QUALITY_STEPS, -1 / QUALITY_STEPS, nodata=0.0)

_BY_BAND = ("ATT_a", "ATT_b")
_BANDS = ((7.5, (0.0006, 1.00)), (3.75, (0.0044, 1.17)), (2.5, (0.0148, 1.31)))  # from cm: S, C, X
_LONGEST = 15.0
_RECORDED = ("QI1", "QI0", "QIUn", "a", "b", "ZRa", "ZRb", "Refl", "Last", "Sum")
_DEMANDS: tuple[tuple[tuple[str, ...], Callable[[float], bool], str], ...] = (
    (("ATT_b", "ATT_ZRa", "ATT_ZRb", "ATT_QI0"), lambda value: value > 0, "above 0"),
    (("ATT_a", "ATT_Last", "ATT_Sum", "ATT_QI1"), lambda value: value >= 0, "0 or more"),
    (("ATT_QIUn",), lambda value: 0 <= value <= 1, "from 0 to 1"),
    (("ATT_QCOn", "ATT_QIOn"), lambda value: value in (0, 1), "0 or 1"),
)


@dataclass(frozen=True)
class Overrides:
    """What the user has asked for, checked as far as it can be without a radar."""

    given: dict[str, float]
    groups: Groups
    wavelength: float | None

    def settings(self, radar: str, how: Mapping[str, Any], wavelength: float | None) -> Settings:
        """From the call, else the XML file, else the sweep's own `how`, else the defaults."""
        default = {k: v for k, v in self.groups.get("default", {}).items() if k not in _BY_BAND}
        asked = self.groups.get(radar.casefold(), default) | self.given
        own = {NAMES.get(key.casefold()): value for key, value in how.items()}
        try:
            values = _checked({k: v for k, v in own.items() if k and k not in asked}) | asked
        except ParameterError as error:
            raise UnusableRadarError(f"{radar} states how/{error} Or give it yourself.") from None
        if not set(_BY_BAND) <= set(values):
            values = _band(radar, self.wavelength or wavelength) | values
        settings = Settings(**values)
        _check_together(settings._asdict())
        return settings


def check(
    params: storage.Location | None, wavelength: float | None, **given: float | str | None
) -> Overrides:
    """`given` are ATT's parameters, in either letter case; None stands for not given."""
    values = _checked({key: value for key, value in given.items() if value is not None})
    _check_together(values)
    groups = {} if params is None else read_groups(params)
    for name, group in groups.items():
        try:
            _checked(group)
        except ParameterError as error:
            raise InputError(f"{params}: in <{name}>, {error}") from None
    return Overrides(values, groups, None if wavelength is None else _in_cm(wavelength))


def refuse_if_corrected(radar: str, quantity: str, *hows: Mapping[str, Any]) -> None:
    if any(TASK in str(how.get("task", "")) for how in hows):
        raise UnusableRadarError(
            f"{quantity} of {radar} is already corrected for attenuation (how/task has {TASK}). "
            "Start from the uncorrected volume, or leave the correction out."
        )


def task_attrs(settings: Settings, earlier: Mapping[str, Any] | None = None) -> dict[str, str]:
    """how/task and how/task_args, after those of the `earlier` processing."""
    names = [f"ATT_{name}" for name in _RECORDED] + ([] if settings.ATT_QCOn else ["ATT_QCOn"])
    arguments = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
    return {
        key: "; ".join(filter(None, (str((earlier or {}).get(key, "")), text)))
        for key, text in (("task", TASK), ("task_args", f"ATT: {arguments}"))
    }


def _checked(given: Mapping[str, Any]) -> dict[str, float]:
    values = {}
    for key, typed in given.items():
        if (name := NAMES.get(key.casefold())) is None:
            raise ParameterError(key, f"it is no parameter of ATT. {suggest(key, NAMES.values())}")
        try:
            values[name] = parse_number(name, typed)
        except InputError as error:
            raise ParameterError(name, f"it{str(error).removeprefix(name)}") from None
        for names, holds, demand in _DEMANDS:
            if name in names and not holds(values[name]):
                raise ParameterError(name, f"{values[name]:g} must be {demand}.")
    return values


def _check_together(values: Mapping[str, float]) -> None:
    if values.get("ATT_QI0", float("inf")) <= (full := values.get("ATT_QI1", 0)):
        raise ParameterError("ATT_QI0", f"{values['ATT_QI0']:g} must be above ATT_QI1, {full:g}.")
    if values.get("ATT_QCOn") == values.get("ATT_QIOn") == 0:
        raise ParameterError("ATT_QIOn", "with ATT_QCOn off too, nothing is done. Set one to 1.")


def _in_cm(wavelength: float) -> float:
    if 0.025 <= wavelength <= 0.15:
        warn(f"The wavelength {wavelength:g} is taken as metres: {wavelength * 100:g} cm.")
        return round(wavelength * 100, 9)
    if not _BANDS[-1][0] <= wavelength <= _LONGEST:
        raise ParameterError(
            "wavelength", f"{wavelength:g} must be 2.5 to 15 cm. Otherwise give ATT_a and ATT_b."
        )
    return float(wavelength)


def _band(radar: str, wavelength: float | None) -> dict[str, float]:
    for shortest, coefficients in _BANDS:
        # Rounded, because a wavelength that comes from a frequency may miss an edge by a hair.
        if wavelength and shortest <= round(wavelength, 6) <= _LONGEST:
            return dict(zip(_BY_BAND, coefficients, strict=True))
    stated = f"a wavelength of {wavelength:g} cm, outside 2.5 to 15" if wavelength else None
    raise UnusableRadarError(
        f"{radar} states {stated or 'no wavelength'}, so its attenuation is unknown. Give the "
        "wavelength in cm (--wavelength, or `wavelength` in a campaign), or ATT_a and ATT_b, "
        "directly or in the radar's group of a RADVOL XML file."
    )
