"""The limits on input, which keep a broken or hostile file from taking all memory or time."""

MIB = 2**20
LARGEST_BYTES = 1024 * MIB  # ten years take about 0.8 GiB in the wordiest format, Tidepool's
MOST_ROWS = 20_000_000  # ten years from a 1-minute sensor are 5.3 million rows
MOST_CELLS = 200_000_000
MOST_FILES = 10_000
DEEPEST_NESTING = 64  # of JSON and XML; real files reach 7
DEEPEST_ARCHIVE = 3  # a workbook in a zip in a gzip
HIGHEST_COMPRESSION = 200  # real traces reach about 50
_ALWAYS_SAFE_BYTES = 16 * MIB  # whatever their compression


def allowed_unpacked_bytes(packed_bytes: int) -> int:
    """Give the most that a file of this size may unpack to."""
    return min(max(_ALWAYS_SAFE_BYTES, HIGHEST_COMPRESSION * packed_bytes), LARGEST_BYTES)
