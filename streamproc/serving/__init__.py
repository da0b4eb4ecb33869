"""Published models, for the service that makes predictions."""
