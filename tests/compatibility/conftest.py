collect_ignore = ["freeze.py", "freeze_0cbb747.py", "freezing.py"]  # They run as scripts, with a release's modules.
