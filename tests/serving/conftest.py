from tests.kafka.conftest import deployment  # noqa: F401
