"""Values that only the schema beside them can explain: Kafka Connect's decimals."""

from typing import Any

from streamproc.decoding.envelopes.text import bytes_in

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_OWN_SCALE = "io.debezium.data.VariableScaleDecimal"
_DEEPEST = 16
_LONGEST_DECIMAL = 600  # In base64, which is room for the 1,000 digits that PostgreSQL lets a column declare.
_LARGEST_SCALE = 1000


def has_schema(fields: dict[str, Any]) -> bool:
    return "schema" in fields and isinstance(fields["schema"], dict) and isinstance(fields.get("payload"), dict)


def by_schema(value: Any, schema: Any, depth: int = _DEEPEST) -> Any:
    """A copy with numbers for decimals.

    >>> price = {"field": "price", "name": _DECIMAL, "parameters": {"scale": "2"}}
    >>> by_schema({"price": "+pw=", "note": "+pw="}, {"type": "struct", "fields": [price]})
    {'price': -13.8, 'note': '+pw='}
    """
    if not depth or not isinstance(schema, dict):
        return value
    if schema.get("name") == _DECIMAL and isinstance(value, str):
        parameters = schema.get("parameters")
        return decimal_in(value, parameters.get("scale") if isinstance(parameters, dict) else None)
    if isinstance(value, list):
        return [by_schema(each, schema.get("items"), depth - 1) for each in value]
    if not isinstance(value, dict):
        return value
    if schema.get("name") == _OWN_SCALE:
        return decimal_in(value.get("value"), value.get("scale"))
    members = schema["fields"] if isinstance(schema.get("fields"), list) else []
    known = {each["field"]: each for each in members if isinstance(each, dict) and isinstance(each.get("field"), str)}
    return {key: by_schema(each, known.get(key, schema.get("values")), depth - 1) for key, each in value.items()}


def decimal_in(text: Any, scale: Any) -> float | None:
    """Two's complement, high byte first, over ten to the scale. A damaged one is a missing value, as in Avro."""
    try:
        if len(text) > _LONGEST_DECIMAL or abs(places := int(scale)) > _LARGEST_SCALE or not (raw := bytes_in(text)):
            return None
        unscaled = int.from_bytes(raw, signed=True)
        return float(unscaled / 10**places if places >= 0 else unscaled * 10**-places)
    except (TypeError, ValueError, OverflowError):
        return None
