"""Array fields for the dataclasses that make up stored state."""

from typing import Annotated

import numpy as np
from pydantic import GetPydanticSchema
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
