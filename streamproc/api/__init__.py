"""The Python API: arguments in, objects out. It reads no environment and prints nothing."""
