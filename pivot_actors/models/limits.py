"""The limits of what a job accepts."""

MAX_PARTIES = 10
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
MAX_CELL_CHARACTERS = 100_000
MAX_LINE_BYTES = 4 * 2**20
MAX_FILE_BYTES = 4 * 2**30  # once unpacked
# A compressed file may unpack to this many times its size, or to FREE_EXPANSION_BYTES if that is more.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 64 * 2**20
MAX_CLASSES = 32
MAX_DEPTH = 16
MAX_SPLITS = 255
MAX_CATEGORY_SLOTS = 4_096
MAX_TREES = 1_000
MAX_CUT_OFFS = 100
MAX_REASONS = 20
LEAST_REAL_KEY_BITS = 2048
# Machine words that the nodes of one level hold for their rows and statistics.
MAX_LEVEL_VALUES = 1 << 29
