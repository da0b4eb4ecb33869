"""Compiles the text of a .proto file, for a registry that gives no descriptors."""

import re
import subprocess
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorSet

# No import is likely to have this name.
UNNAMED = "streamproc-schema.proto"

_STRING = r""""[^"\n]*"|'[^'\n]*'"""
# Comments and strings are matched too, so that nothing inside them is taken for an import.
_IMPORT = re.compile(rf"//[^\n]*|/\*.*?\*/|{_STRING}|\bimport\s*(?:public|weak)?\s*({_STRING})", re.DOTALL)


def imports_of(text: str) -> list[str]:
    """
    >>> imports_of('import public "a.proto"; /* import "b.proto"; */ import "c/d.proto";')
    ['a.proto', 'c/d.proto']
    """
    return [quoted[1:-1] for quoted in _IMPORT.findall(text) if quoted]


def compiled(text: str, imported: Iterable[Any]) -> Any:
    """The file's descriptor. Its imports come as descriptors, so no name from the registry becomes a path."""
    if not find_spec("grpc_tools"):
        raise ValueError("the registry gives .proto text, which needs grpcio-tools: pip install 'streamproc[registry]'")
    with TemporaryDirectory() as folder:
        Path(folder, UNNAMED).write_text(text, encoding="utf-8")
        Path(folder, "imports").write_bytes(FileDescriptorSet(file=imported).SerializeToString())
        # In a process of its own, since protoc writes its complaints straight to standard error.
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=imports", "-oout", UNNAMED]
        result = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
        if result.returncode:
            complaints = result.stderr.decode(errors="replace").replace(f"{UNNAMED}:", "").strip().splitlines()
            cause = next((line for line in complaints if "warning:" not in line), f"status {result.returncode}")
            raise ValueError(f"the registry gives .proto text, which protoc refuses: {cause}")
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
