"""What one file may ask for. Each limit is far above real use, and is checked beforehand."""

MAX_FILE_BYTES = 2**30  # of a file or an archive member, once inflated
MAX_ARRAY_VALUES = 2**28  # 16,384 × 16,384; the 1-km European composite has a sixteenth of that
MAX_ARRAY_BYTES = 2**30  # of one array or one of its chunks, once inflated
MAX_TOTAL_BYTES = 2**33  # of all the arrays that one file declares
MAX_GATES = 2**25  # of one sweep, once its rays are evenly spaced
MAX_SIDE = 100_000  # rows, columns, rays or bins
MAX_CHUNKS = 500_000  # in one file
MAX_OBJECTS = 20_000  # groups and arrays in one file
MAX_ATTRIBUTES = 200_000  # in one file
MAX_ATTRIBUTE_BYTES = 2**26  # of all attributes together

# For the process that runs the HDF5 library, per file.
CPU_SECONDS = 30  # a file at the limits above takes about 5
BYTES_PER_SECOND = 2**25  # large files and arrays get more time
WALL_SECONDS = 120  # without the time that a job is suspended
WORKING_BYTES = 2**30  # beyond the file itself and the array that was asked for


class OverLimitError(Exception):
    """The whole file is refused."""


class Budget:
    """What is left of the limits that apply to a file as a whole."""

    def __init__(self) -> None:
        self.limits = {
            "groups and arrays": MAX_OBJECTS,
            "attributes": MAX_ATTRIBUTES,
            "bytes of attributes": MAX_ATTRIBUTE_BYTES,
            "chunks": MAX_CHUNKS,
            "bytes of arrays": MAX_TOTAL_BYTES,
        }
        self.left = dict(self.limits)

    def spend(self, what: str, amount: int = 1) -> None:
        self.left[what] -= amount
        if self.left[what] < 0:
            raise OverLimitError(
                f"it holds more than the limit of {self.limits[what]:,} {what}. "
                "If it is not damaged, split it."
            )
