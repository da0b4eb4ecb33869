collect_ignore = ["freeze.py"]  # It imports the modules of the release.
