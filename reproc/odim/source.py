"""what/source, tidied, and the name by which a radar or a composite is known from file to file."""

import re

from reproc.errors import ParameterError

_RADAR_KEYS = ("NOD", "RAD", "WMO")
_SITE_KEYS = ("WIGOS", "PLC")
_PRODUCER_KEYS = ("ORG", "CTY")
_OWN = "{source}"
_PAIR = re.compile(r"[A-Z]{3,5}:\S")


def parse_source(text: str) -> list[tuple[str, str]]:
    """Keys and values. Text before the first key has the key ""."""
    head, *rest = re.split(r"(?:^|[,;]|\s(?=[A-Z]{3,5}:))\s*([A-Za-z]{3,5})\s*[:=]", text)
    pairs = [("", head), *zip(rest[::2], rest[1::2], strict=True)]
    tidied = ((key.upper(), value.strip(" \t\r\n,;'\"")) for key, value in pairs)
    return [(key, value) for key, value in tidied if value]


def format_source(pairs: list[tuple[str, str]]) -> str:
    return ",".join(f"{key}:{value}" if key else value for key, value in pairs)


def check_source(asked: object) -> None:
    """Refuse what a user gives as the source of an output, unless it is ODIM's KEY:value list."""
    if not (isinstance(asked, str) and asked.isprintable() and _PAIR.match(asked.lstrip())):
        raise ParameterError(
            "source",
            f"{asked!r} is no ODIM source. Write KEY:value pairs with commas between them, "
            f"such as ORG:247,CMT:reanalysis. After the first, {_OWN} stands for the data's own.",
        )


def output_source(asked: str, own: str) -> str:
    """`asked`, in which {source} stands for the keys of `own` that it does not give itself."""
    check_source(asked)
    if _OWN not in asked:
        return asked.strip()
    given = {key for key, _ in parse_source(asked.replace(_OWN, ""))}
    pairs = [(key or "CMT", value) for key, value in parse_source(own)]
    rest = format_source([pair for pair in pairs if pair[0] not in given])
    return (asked.replace(_OWN, rest) if rest else re.sub(",? *" + _OWN, "", asked)).strip()


def identify(pairs: list[tuple[str, str]], is_composite: bool) -> str:
    """A key that is listed several times names a composite's radars, which come and go."""
    others = _PRODUCER_KEYS + _SITE_KEYS if is_composite else _SITE_KEYS + _PRODUCER_KEYS
    listed = {key: [value for k, value in pairs if k == key] for key, _ in pairs}
    has_many = any(len(set(listed.get(key, ()))) > 1 for key in _RADAR_KEYS) or (
        is_composite and "," in listed.get("NOD", [""])[0]
    )
    for key in (*(() if has_many else _RADAR_KEYS), *others, "CMT", ""):
        values = set(listed.get(key, ()))
        if len(values) == 1 and (value := values.pop()).strip("0") not in ("", "unknown"):
            return _spell(key, value)
    return "unknown"


def radar_names(text: str) -> set[str]:
    """Each name by which `identify` might know this radar in a file that says less."""
    return {_spell(key, value) for key, value in parse_source(text) if key in _RADAR_KEYS}


def _spell(key: str, value: str) -> str:
    if key == "NOD":
        return value.lower()
    if key == "WMO":
        value = value.lstrip("0").zfill(5)
    return f"{key}:{value.upper() if key == 'RAD' else value}" if key else value
