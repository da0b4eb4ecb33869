"""The limits on input. They lie above real use, and keep one producer's mistake from taking a worker down."""

MAX_RECORD_BYTES = 4 * 2**20
MAX_FEATURES = 10_000
MAX_CLASSES = 100
MAX_STREAMS = 1000
MAX_NAME_LENGTH = 256

# Of one model, for the judge. Each feature costs time for each sampled record.
MAX_WATCHED_FEATURES = 100
MAX_WATCHED_TEXT = 64
NAMED_UNWATCHED = 200
"""Of the features beyond the limit, in a warning."""
