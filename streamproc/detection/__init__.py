"""The two layers of tests."""
