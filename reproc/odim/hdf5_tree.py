"""An HDF5 file as plain Python values. This runs in the guard process only.

Only ODIM's own group names are entered, to ODIM's depth, so link cycles lead nowhere.
A node is a dict: `what`, `where` and `how` (attributes), `dataset`, `data` and `quality` (nodes
by rising number), `path`, and where they apply `array`, `legend`, `problem` and `loose`
(attributes of a data group itself).
"""

import io
import math
import re
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5l, h5o, h5s, h5t, h5z

from reproc.odim import limits
from reproc.odim.hdf5_values import decode_text, read_attribute, read_attributes

HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, ArithmeticError, MemoryError)

_NUMBERED = re.compile(rb"(dataset|data|quality)_?(\d{1,9})")
_CHILDREN = {
    "": ("dataset",),
    "dataset": ("data", "quality"),
    "data": ("quality",),
    "quality": (),
}
_DIRECT_FILTERS = ((), (h5z.FILTER_DEFLATE,), (h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE))
_MAX_SOFT_LINKS = 8


class LeftOutError(Exception):
    """One group is refused."""


def describe(content: bytes) -> dict[str, Any]:
    file = _open(content)
    try:
        root = h5g.open(file, b"/")
        walk = _Walk(root)
        tree = walk.node(root, "", "")
        if h5a.exists(root, b"Conventions"):
            tree["conventions"] = read_attribute(root, b"Conventions", walk.budget)
        return tree
    finally:
        _close(file)


def read_array(content: bytes, path: str) -> np.ndarray:
    """An array that `describe` has accepted, through the library's own filters."""
    file = _open(content)
    try:
        dataset = h5d.open(file, path.encode())
        values = np.zeros(dataset.shape, dataset.dtype)
        dataset.read(h5s.ALL, h5s.ALL, values)
        return values
    finally:
        _close(file)


def _open(content: bytes) -> Any:
    try:
        return h5f.open_file_image(content)
    except ValueError:  # this quick way hides the cause, which the slower one raises
        h5py.File(io.BytesIO(content)).close()
        raise


def _close(file: Any) -> None:
    kinds = h5f.OBJ_DATASET | h5f.OBJ_GROUP | h5f.OBJ_ATTR
    for member in h5f.get_obj_ids(file, kinds):
        while member.valid:
            member._close()
    file.close()


def damage(error: BaseException) -> str:
    if "truncated file" in str(error):
        return "it is cut short. Fetch it again."
    detail = re.sub(r"^.*?\((.*)\)'?$", r"\1", str(error))[:120] or type(error).__name__
    return f"its HDF5 structure is damaged ({detail}). Fetch it again."


class _Walk:
    def __init__(self, root: Any) -> None:
        self.root = root
        self.budget = limits.Budget()

    def node(self, group: Any, kind: str, path: str) -> dict[str, Any]:
        node = _empty_node(path)
        if kind == "data" and h5a.get_num_attrs(group):
            node["loose"] = read_attributes(group, False, self.budget)
        numbered = []
        for name in self.names(group):
            folded = name.lower()
            if folded in (b"what", b"where", b"how"):
                member = self.open(group, name)
                node[folded.decode()] = read_attributes(member, folded == b"how", self.budget)
            elif folded == b"data" and kind:
                node["array"] = self.array(self.open(group, name), f"{path}/{name.decode()}")
            elif folded == b"legend":
                node["legend"] = self.legend(group, name)
            elif (match := _NUMBERED.fullmatch(folded)) and match[1].decode() in _CHILDREN[kind]:
                numbered.append((int(match[2]), match[1].decode(), name))
        for _, child_kind, name in sorted(numbered):
            node[child_kind].append(self.child(group, name, child_kind, path))
        return node

    def child(self, group: Any, name: bytes, kind: str, parent: str) -> dict[str, Any]:
        path = f"{parent}/{name.decode()}".lstrip("/")
        try:
            member = self.open(group, name)
            if isinstance(member, h5d.DatasetID):
                return {**_empty_node(path), "array": self.array(member, path)}
            return self.node(member, kind, path)
        except LeftOutError as error:
            return {**_empty_node(path), "problem": str(error)}
        except (*HDF5_ERRORS, AttributeError) as error:
            return {**_empty_node(path), "problem": damage(error)}

    def names(self, group: Any) -> list[bytes]:
        names: list[bytes] = []
        self.budget.spend("groups and arrays", group.get_num_objs())
        group.links.iterate(names.append)
        return names

    def open(self, group: Any, name: bytes, hops: int = 0) -> Any:
        """A member of `group`. Soft links are resolved here, lest one pass through another file."""
        kind = group.links.get_info(name).type
        if kind == h5l.TYPE_HARD:
            return h5o.open(group, name)
        if kind != h5l.TYPE_SOFT:
            raise LeftOutError(
                "it links to another file, and such links are not followed. "
                "Copy the data in with h5repack --merge."
            )
        if hops == _MAX_SOFT_LINKS:
            raise LeftOutError("its links go round in a circle. Ask its producer for a sound file.")
        target = group.links.get_val(name)
        member = self.root if target.startswith(b"/") else group
        for part in target.split(b"/"):
            if part not in (b"", b"."):
                self.budget.spend("groups and arrays")
                member = self.open(member, part, hops + 1)
        return member

    def array(self, dataset: Any, path: str) -> dict[str, Any]:
        """Shape and type, and a table of where the bytes lie if they can be taken from there."""
        if not isinstance(dataset, h5d.DatasetID):
            raise LeftOutError("its data are a group, not an array. Ask its producer about it.")
        plist, shape, stored = dataset.get_create_plist(), dataset.shape, dataset.get_type()
        _check_is_inside(plist)
        dtype = np.dtype("u1" if stored.dtype.kind == "b" else stored.dtype.str)
        if dtype.kind not in "iuf" or shape is None or len(shape) != 2 or 0 in shape:
            raise LeftOutError(
                "its data are not a two-dimensional array of numbers. Ask its producer about it."
            )
        chunk = plist.get_chunk() if plist.get_layout() == h5d.CHUNKED else shape
        _check_size(shape, dtype)
        _check_size(chunk, dtype)
        self.budget.spend("bytes of arrays", math.prod(shape) * dtype.itemsize)
        self.budget.spend("chunks", math.ceil(shape[0] / chunk[0]) * math.ceil(shape[1] / chunk[1]))
        filters = tuple(plist.get_filter(number)[0] for number in range(plist.get_nfilters()))
        array = {"path": path, "shape": shape, "dtype": dtype.str, "chunk": chunk}
        if filters in _DIRECT_FILTERS and _is_standard(stored, dtype):
            return {**array, "filters": filters, "table": _chunk_table(dataset, plist, chunk)}
        if missing := [code for code in filters if not h5z.filter_avail(code)]:
            raise LeftOutError(
                f"its data need HDF5 filter {missing[0]}, which is not built in. "
                "Recompress it with h5repack -f GZIP=6."
            )
        return {**array, "filters": filters, "table": None}

    def legend(self, group: Any, name: bytes) -> list[tuple[str, str]]:
        """Pairs of texts. A legend is a nicety, so an odd one is passed over."""
        try:
            dataset = self.open(group, name)
            _check_is_inside(dataset.get_create_plist())
            dtype = dataset.dtype
            if len(dtype.names or ()) != 2 or math.prod(dataset.shape) * dtype.itemsize > 2**16:
                return []
            rows = np.zeros(dataset.shape, dtype)
            dataset.read(h5s.ALL, h5s.ALL, rows)
            return [(_cell(first), _cell(second)) for first, second in rows.ravel().tolist()]
        except (*HDF5_ERRORS, AttributeError, LeftOutError):
            return []


def _empty_node(path: str) -> dict[str, Any]:
    return {"path": path, "what": {}, "where": {}, "how": {}} | {
        kind: [] for kind in ("dataset", "data", "quality")
    }


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray):  # char[64] as an array of characters
        value = value.tobytes()
    return decode_text(value) if isinstance(value, bytes) else str(value)


def _check_is_inside(plist: Any) -> None:
    if plist.get_layout() == h5d.VIRTUAL or plist.get_external_count():
        raise LeftOutError(
            "its data are stored in other files, which are not opened. "
            "Copy the data in with h5repack -l CONTI."
        )


def _check_size(shape: tuple[int, ...], dtype: np.dtype) -> None:
    count = math.prod(shape)
    if (
        max(shape) > limits.MAX_SIDE
        or count > limits.MAX_ARRAY_VALUES
        or count * dtype.itemsize > limits.MAX_ARRAY_BYTES
    ):
        raise LeftOutError(
            f"it declares an array of {shape[0]:,} x {shape[1]:,} values, over the limit of "
            f"{limits.MAX_SIDE:,} a side, {limits.MAX_ARRAY_VALUES:,} values or "
            f"{limits.MAX_ARRAY_BYTES >> 20:,} MiB. If it is not damaged, split it."
        )


def _is_standard(stored: Any, dtype: np.dtype) -> bool:
    """Whether numpy can take the stored bits as they are."""
    if isinstance(stored, h5t.TypeEnumID):
        stored = stored.get_super()
    if isinstance(stored, h5t.TypeIntegerID):
        return bool(stored.get_precision() == 8 * stored.get_size() == 8 * dtype.itemsize)
    return bool(stored.equal(h5t.py_create(dtype)))


def _chunk_table(dataset: Any, plist: Any, chunk: tuple[int, int]) -> list[tuple[int, ...]] | None:
    """First row, first column, filter mask, byte offset and size of every chunk, in order.

    None leaves the reading to the library, which knows what to fill unwritten chunks with.
    """
    if plist.get_layout() != h5d.CHUNKED:
        offset = dataset.get_offset()
        return None if offset is None else [(0, 0, 0, offset, dataset.get_storage_size())]
    most_rows, most_columns = dataset.get_space().get_simple_extent_dims(True)
    if most_columns == h5s.UNLIMITED != most_rows:
        return None  # the library lists the chunks of such arrays at the wrong places
    found: list[Any] = []
    dataset.chunk_iter(found.append)
    table = sorted((*corner, mask, offset, size) for corner, mask, offset, size in found)
    rows, columns = (range(0, side, step) for side, step in zip(dataset.shape, chunk, strict=True))
    corners = {entry[:2] for entry in table}
    if len(corners) < len(table) or any(i not in rows or j not in columns for i, j in corners):
        raise ValueError("the chunk index does not fit the array")
    return table if len(table) == len(rows) * len(columns) else None
