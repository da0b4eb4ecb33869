"""The limits on input. They lie above real use, and keep one producer's mistake from taking a worker down."""

MAX_RECORD_BYTES = 4 * 2**20
MAX_FEATURES = 10_000
MAX_CLASSES = 100
MAX_STREAMS = 1000
MAX_NAME_LENGTH = 256
