"""The Kafka clients, and the names of topics and groups."""
