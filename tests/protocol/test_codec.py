import json
from pathlib import Path
from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardband_protocol.codec import MAX_NESTING, BadMessage, Message, decode, encode
from guardband_protocol.node_messages import topic_of

# These bytes are released. Add lines for new messages; never change one.
GOLDEN = [
    json.loads(line)
    for line in Path(__file__).with_name("golden_v1.jsonl").read_text().splitlines()
]
WIRE = [bytes.fromhex(line["hex"]) for line in GOLDEN]
HELLO = {"v": 1, "type": "hello", "node": "a", "instance": "i1"}

anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=80)
    | st.binary(max_size=8)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=5,
)


def without_additions(today, released):
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: without_additions(today[key], released[key]) for key in released}
    if isinstance(today, list) and isinstance(released, list):
        return [without_additions(*pair) for pair in zip(today, released, strict=True)]
    return today


def accepted_or_refused(data):
    try:
        message = decode(data)
    except BadMessage as error:
        assert str(error).isprintable()
    else:
        assert decode(encode(message)).type == message.type


@pytest.mark.parametrize("line", GOLDEN, ids=lambda line: line["message"]["type"])
def test_golden_messages_mean_what_they_meant(line):
    message = decode(bytes.fromhex(line["hex"]))

    today = json.loads(json.dumps(msgpack.unpackb(encode(message)), default=list))
    assert without_additions(today, line["message"]) == line["message"]


@pytest.mark.parametrize("wire", WIRE, ids=[line["message"]["type"] for line in GOLDEN])
def test_a_message_is_sent_as_its_model_dumps_it(wire):
    message = decode(wire)

    assert encode(message) == msgpack.packb({"v": 1, **message.model_dump()})


def test_every_message_has_a_golden_one():
    assert {type(decode(data)) for data in WIRE} == set(get_args(Message))


@settings(max_examples=300)
@given(st.binary(max_size=200))
def test_arbitrary_bytes(data):
    accepted_or_refused(data)


@settings(max_examples=500)
@given(st.sampled_from(WIRE), st.integers(0, 10_000), st.integers(0, 3), st.binary(max_size=3))
def test_messages_with_spliced_bytes(data, place, dropped, added):
    place %= len(data)
    accepted_or_refused(data[:place] + added + data[place + dropped :])


@settings(max_examples=500)
@given(st.sampled_from(WIRE), st.data(), anything)
def test_messages_with_a_field_replaced(wire, data, value):
    holder = fields = msgpack.unpackb(wire)
    while True:
        key = data.draw(
            st.sampled_from(list(holder if type(holder) is dict else range(len(holder))))
        )
        if not (holder[key] and type(holder[key]) in (dict, list) and data.draw(st.booleans())):
            break
        holder = holder[key]
    holder[key] = value
    accepted_or_refused(msgpack.packb(fields))


def test_a_later_release_may_add_fields():
    assert decode(msgpack.packb(HELLO | {"colour": "red"})).node == "a"


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (msgpack.packb(HELLO | {"v": 2}), "version '2'.* version 1"),
        (msgpack.packb(HELLO | {"v": True}), "version"),
        (msgpack.packb(HELLO | {"type": "launch"}), "no message of type 'launch'"),
        (msgpack.packb(HELLO | {"node": "../a"}), "node"),
        (msgpack.packb(HELLO | {"node": "a\n"}), "node"),
        (msgpack.packb(HELLO | {"node": "a" * 65}), "node"),
        (msgpack.packb(HELLO | {"x": nested(MAX_NESTING)}), "nested"),
        (msgpack.packb(HELLO | {"x": bytes(2000)}), "over the limit"),
        (b"\x91" * 1500, "msgpack"),
        (b"\xdd\xff\xff\xff\xff", "msgpack"),
        (msgpack.packb([1]), "map"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(data, cause):
    with pytest.raises(BadMessage, match=cause):
        decode(data, limit=2000)


@pytest.mark.parametrize(
    "opening", ["91", "dc0001", "dd00000001", "81a178", "de0001a178", "df00000001a178"]
)
def test_the_nesting_limit_holds_for_every_kind_of_array_and_map(opening):
    def hello(levels):
        return msgpack.packb(HELLO | {"x": 0})[:-1] + bytes.fromhex(opening) * (levels - 1) + b"\0"

    assert decode(hello(MAX_NESTING)).node == "a"
    with pytest.raises(BadMessage, match="nested"):
        decode(hello(MAX_NESTING + 1))


def test_a_refusal_is_understood_in_any_version():
    refusal = decode(msgpack.packb({"v": 9, "type": "refusal", "code": "new", "reason": "No."}))

    assert str(refusal.error()) == "No."


def test_one_topic_is_no_prefix_of_another():
    assert not topic_of("n10").startswith(topic_of("n1"))
