"""Messages as teams write them, made into standard records."""
