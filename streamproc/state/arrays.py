"""Array fields for the dataclasses that make up stored state."""

import base64
import zlib
from dataclasses import field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema, PlainSerializer, PlainValidator
from pydantic_core import core_schema

from streamproc.support.compiled import Floats, Ints


def _as_lists(dtype: type) -> GetPydanticSchema:
    schema = core_schema.no_info_plain_validator_function(
        lambda values: np.array(values, dtype),
        serialization=core_schema.plain_serializer_function_ser_schema(lambda array: array.tolist()),
    )
    return GetPydanticSchema(lambda _type, _handler: schema)


StoredFloats = Annotated[Floats, _as_lists(np.float64)]
StoredInts = Annotated[Ints, _as_lists(np.int64)]


def packed_array(array: NDArray[Any]) -> list[Any]:
    """Its type, its shape and its bytes. Those of one rank come together, since they are alike and compress well."""
    planes = np.ascontiguousarray(array.T).reshape(-1).view(np.uint8).reshape(array.size, array.itemsize).T
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    packed = compressor.compress(planes.tobytes()) + compressor.flush()
    return [array.dtype.str, array.shape, base64.b64encode(packed).decode()]


def unpacked_array(stored: list[Any]) -> NDArray[Any]:
    kind, shape, text = np.dtype(stored[0]), stored[1], stored[2]
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(kind.itemsize, -1)
    return np.array(planes.T.copy().reshape(-1).view(kind).reshape(shape[::-1]).T, order="C")


Packed = Annotated[NDArray[Any], PlainValidator(unpacked_array), PlainSerializer(packed_array, return_type=list)]
"""An array of any shape, which comes back bit for bit."""


def nothing(*shape: int, kind: type = np.float32) -> Any:
    """A field whose default is an array of zeros."""
    return field(default_factory=lambda: np.zeros(shape, kind))
