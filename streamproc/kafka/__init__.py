"""The Faust apps and the Kafka clients."""
