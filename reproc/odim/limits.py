"""What one file may ask for. Each limit is far above real use, and checked before memory is taken."""

MAX_FILE_BYTES = 2**30  # of a file or an archive member, once inflated
MAX_ARRAY_VALUES = 2**28  # 16,384 × 16,384; the 1-km European composite has a sixteenth of that
MAX_ARRAY_BYTES = 2**30  # of one array or one of its chunks, once inflated
MAX_TOTAL_BYTES = 2**33  # of all the arrays that one file declares
MAX_SIDE = 100_000  # rows, columns, rays or bins
MAX_CHUNKS = 500_000  # in one file
MAX_OBJECTS = 20_000  # groups and arrays in one file
MAX_ATTRIBUTES = 200_000  # in one file
MAX_ATTRIBUTE_BYTES = 2**26  # of all attributes together

# For the process that runs the HDF5 library, per file.
CPU_SECONDS = 15
WALL_SECONDS = 120
WORKING_BYTES = 2**30  # beyond the file itself and the array that was asked for
