"""Reads messages in hex. Prints the fields that it finds in each, and its own encoding of them."""

import json
import sys
from typing import get_args

from pydantic_core import to_jsonable_python

from guardband_protocol.codec import Message, decode, encode

messages = [decode(bytes.fromhex(each)) for each in json.load(sys.stdin)]
answer = {
    "fields": [to_jsonable_python(each.model_dump(), bytes_mode="hex") for each in messages],
    "encoded": [encode(each).hex() for each in messages],
    "types": [model.model_fields["type"].default for model in get_args(Message)],
}
print(json.dumps(answer))
