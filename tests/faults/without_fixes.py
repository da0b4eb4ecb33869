"""Takes each fix out of a copy of the source, and checks that its test then fails, and for the right reason.

python -m tests.faults.without_fixes [WORDS OF A FIX]...

The words `cluster` or `cluster, times` choose a group. Kafka is STREAMPROC_TEST_BROKER, or else a node of its own.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.harness import print_table
from tests.faults.cluster_fixes import CLUSTER_FIXES
from tests.faults.faust_fixes import FAUST_FIXES
from tests.support.checkout import ROOT
from tests.support.node import Node

FAILS = "fails"
# Several times what a passing wait takes. A fix with a symptom shows which wait it was that ran out.
_SHORT_WAITS = {"STREAMPROC_TEST_WAIT_SECONDS": "12"}
_SLIP = re.compile(r"\b(Import|ModuleNotFound|Name|UnboundLocal|Syntax|Indentation)Error\b")


class StaleFix(Exception):
    """The source has changed, and the way to take the fix out has not."""


@contextmanager
def undone(fix, copy):
    originals = {}
    try:
        for ours, without in fix.undo.items():
            files = [file for file in (copy / "streamproc" / fix.within).rglob("*.py") if ours in file.read_text()]
            if len(files) != 1:
                raise StaleFix(f"{len(files)} files hold {ours!r}")
            originals.setdefault(files[0], text := files[0].read_text())
            files[0].write_text(text.replace(ours, without))
        yield
    finally:
        for file, text in originals.items():
            file.write_text(text)


def verdict(fix, copy, broker):
    """FAILS, or what happened instead."""
    words, _, parameters = fix.test.rstrip("]").partition("[")
    files = [file for file in (copy / "tests").rglob("test_*.py") if words in file.read_text()]
    if not files:
        return "NO SUCH TEST"
    report, chosen = copy / "report.xml", f"{words} and {parameters}" if parameters else words
    report.unlink(missing_ok=True)
    settings = {"PYTHONPATH": str(copy), "STREAMPROC_TEST_BROKER": broker} | (_SHORT_WAITS if fix.symptom else {})
    try:
        with undone(fix, copy):
            result = subprocess.run(
                [
                    sys.executable,
                    "-m",
                    "pytest",
                    "-x",
                    "-vv",
                    "--tb=line",
                    f"--junitxml={report}",
                    "-k",
                    chosen,
                    *files,
                ],
                cwd=copy,
                env=os.environ | settings,
                capture_output=True,
                text=True,
            )
    except StaleFix as error:
        return f"STALE: {error}"
    failure = ElementTree.parse(report).find(".//failure") if report.exists() else None
    if failure is None:
        if result.returncode == 0 and re.search(r"\d+ passed", result.stdout):
            return "PASSES"
        return f"DID NOT RUN: {(result.stdout + result.stderr)[-500:]}"
    message = " ".join(failure.get("message").split())
    print(f"    {message[:200]}", file=sys.stderr)
    if _SLIP.search(message) or not re.search(fix.symptom, message):
        return f"FAILS OTHERWISE: {message[:1000]}"
    return FAILS


def main():
    chosen = sys.argv[1:] or [""]
    fixes = [fix for fix in (*FAUST_FIXES, *CLUSTER_FIXES) if any(words in fix.name for words in chosen)]
    if not fixes:
        sys.exit(f"No fix has any of these words: {chosen}")
    rows = []
    with ExitStack() as stack:
        # One copy for all, so that the kernels are compiled once at most.
        copy, data = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2))
        for name in ("streamproc", "tests", "benchmarks", "deploy"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        broker = os.environ.get("STREAMPROC_TEST_BROKER") or stack.enter_context(Node(data)).connection.broker
        for fix in fixes:
            print(f"Without '{fix.name}':", file=sys.stderr)
            found = verdict(fix, copy, broker)
            print(f"    {found}", file=sys.stderr)
            rows.append([fix.name, fix.test, found.partition(":")[0]])
    print_table(["fix", "test", "without the fix"], rows)
    sys.exit(any(found != FAILS for *_, found in rows))


if __name__ == "__main__":
    main()
