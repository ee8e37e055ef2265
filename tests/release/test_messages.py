import json

from tests.release.compatibility import holds
from tests.release.versions import TODAY


def test_every_released_message_means_the_same_in_both_directions(release):
    files = release.source.glob("tests/protocol/golden_*.jsonl")
    golden = [json.loads(line)["hex"] for path in files for line in path.read_text().splitlines()]
    sent = release.run("messages", golden)
    assert {each["type"] for each in sent["fields"]} == set(sent["types"])

    heard = TODAY.run("messages", sent["encoded"])
    heard_back = release.run("messages", heard["encoded"])

    for new, old in zip(heard["fields"], sent["fields"], strict=True):
        assert holds(new, old), (new, old)
    assert heard_back["fields"] == sent["fields"]
