"""A concept-drift monitor for Kafka."""
