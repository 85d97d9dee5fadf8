"""Reading the headers of files, on a worker, into what the catalogue records."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from reproc.archive.containers import Content, CorruptError, Member, members
from reproc.archive.listing import Listed
from reproc.archive.tracks import Metadata, Track
from reproc.errors import UnusableFileError
from reproc.geometry.sweep import Sweep
from reproc.odim.model import Field, OdimFile
from reproc.odim.reader import read_bytes
from reproc.times import MINUTE, format_instant, parse_instant

# No radar archive is this old, but a clock that was never set is.
EARLIEST = parse_instant("1975-01-01")
_ATT_TASK = "radvolqc.att"


@dataclass(frozen=True)
class ScannedFrame:
    track: Track
    path: str
    time: int
    is_scan: bool
    companions: tuple[str, ...]
    stamp: int
    start: int  # 0 if the file does not say


@dataclass
class ScannedMember:
    member: Member
    digest: int = 0
    frames: list[ScannedFrame] = field(default_factory=list)
    reason: str = ""  # why it, or a part of it, is not used


@dataclass
class ScannedFile:
    files: list[tuple[Listed, list[ScannedMember]]] = field(default_factory=list)
    metadata: dict[Track, Metadata] = field(default_factory=dict)


def digest_of(content: bytes) -> int:
    """A positive 63-bit identity. As a frame's stamp, 0 stands for no frame."""
    return int.from_bytes(hashlib.sha256(content).digest()[:8]) >> 1 or 1


def scan_files(files: Sequence[Listed]) -> ScannedFile:
    scan = ScannedFile()
    for listed in files:
        try:
            found = _scan_file(listed.url, scan)
        except OSError as error:
            # Without a version, it is tried again next time.
            listed = listed._replace(version="")
            found = [ScannedMember(Member(listed.url), reason=unreadable(error))]
        empty = ScannedMember(Member(listed.url), reason="holds no files.")
        scan.files.append((listed, found or [empty]))
    return scan


def unreadable(error: OSError) -> str:
    return f"cannot be read ({error.strerror or error}). Check it, then index again."


def _scan_file(url: str, scan: ScannedFile) -> list[ScannedMember]:
    found: list[ScannedMember] = []
    for member, content in members(url):
        if isinstance(content, CorruptError):
            while found and found[-1].member.place[: len(member.place)] == member.place:
                found.pop()
        found.append(_scan_member(member, content, scan))
    return found


def _scan_member(member: Member, content: Content, scan: ScannedFile) -> ScannedMember:
    try:
        if isinstance(content, UnusableFileError):
            raise content
        file = read_bytes(content, str(member))
    except UnusableFileError as error:
        return ScannedMember(member, reason=error.reason)
    scanned = ScannedMember(member, digest_of(content))
    reasons: dict[str, None] = {}
    for one in file.fields:
        if reason := _objection(one):
            reasons[reason] = None
            continue
        frame = _frame(file, one, scanned.digest)
        scanned.frames.append(frame)
        metadata = _metadata(file, one)
        scan.metadata.setdefault(frame.track, metadata).absorb(metadata)
    scanned.reason = " ".join(reasons)
    return scanned


def _objection(one: Field) -> str:
    if one.time < EARLIEST:
        return f"is dated {format_instant(one.time)}, so its clock was not set. Mend its date."
    return one.unusable


def _frame(file: OdimFile, one: Field, digest: int) -> ScannedFrame:
    is_scan = file.object == "SCAN"
    time = one.time
    if is_scan and one.start is not None and 0 < time - one.start < 15 * MINUTE:
        time = one.start  # stamped with its end, which may lie in the next volume
    stamp = digest_of(f"{digest} {one.data.path}{' revised' * one.revised}".encode())
    companions = tuple(sorted(one.companions))
    track = _track(file, one)
    return ScannedFrame(track, one.data.path, time, is_scan, companions, stamp, one.start or 0)


def _track(file: OdimFile, one: Field) -> Track:
    source, quantity, geometry = file.source_id, one.quantity, one.geometry
    if isinstance(geometry, Sweep):
        if source == "unknown" or source.startswith(("ORG:", "CTY:")):  # names no one radar
            source += f"@{geometry.longitude:.2f}E{geometry.latitude:.2f}N"
        settings = {key: value for key, value in one.how.items() if key.startswith("ATT_")}
        if _ATT_TASK in str(one.how.get("task")):
            settings["task"] = one.how["task"]
        text = json.dumps(settings, sort_keys=True)
        return Track(source, "PVOL", "", quantity, 0, one.variant, geometry, text, one.wavelength)
    period = one.time - one.start if quantity == "ACRR" and one.start is not None else 0
    period = round(period / MINUTE) * MINUTE if period > 200 else period
    return Track(source, one.product, one.prodpar, quantity, period, one.variant, geometry)


def _metadata(file: OdimFile, one: Field) -> Metadata:
    layers = {one.quantity: one.data, **one.companions}
    encodings = {name: layer.encoding for name, layer in layers.items()}
    attrs = {"source": file.source, "object": "PVOL" if file.object == "SCAN" else file.object}
    return Metadata(attrs, dict(one.how), one.data.encoding, encodings, list(file.repairs))
