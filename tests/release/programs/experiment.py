"""A user's program, which calls all of `Client` and keeps reading the status meanwhile.

It reads the controller's address, the keys, and pairs of nodes to link. It leaves those links up.
"""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import guardband

given = json.load(sys.stdin)
finished = threading.Event()


def connect():
    return guardband.Client(given["url"], keys=given["keys"], timeout_s=60)


def watch():
    """Each link and state that any status showed, the short-lived ones too."""
    seen = set()
    with connect() as testbed:
        while not finished.wait(0.02):
            seen |= {(link.name, link.state) for link in testbed.status().links}
            testbed.history(last=5)
    return sorted(seen)


def await_links(testbed, condition):
    deadline = time.monotonic() + 60
    while not all(map(condition, links := testbed.status().links)):
        assert time.monotonic() < deadline, links
        time.sleep(0.05)


def refuses(error, call, *arguments):
    try:
        call(*arguments)
    except error:
        return True
    return False


def experiment(testbed):
    first, *others = given["pairs"]
    channel_count = testbed.status().plan.channels
    link = testbed.request(*first, rate="5k", mcs="bpsk-1/2", max_fragments=1)
    assert link.state == "active" and link.rate_bps >= 5000, link
    batch = testbed.request_batch({"source": a, "destination": b, "channels": 2} for a, b in others)
    assert [len(each.channels) for each in batch.links] == [2] * len(others), batch
    assert len(testbed.resize(link, 3).channels) == 3

    assert refuses(guardband.Infeasible, testbed.resize, link, channel_count)
    assert refuses(guardband.BadInput, testbed.request, first[0], "nobody", 1)
    testbed.release(testbed.request(*first, 1, name="brief"))

    testbed.block(range(channel_count))
    await_links(testbed, lambda link: link.state == "suspended")
    testbed.unblock(f"1-{channel_count - 1}")
    await_links(testbed, lambda link: link.state == "active")


with ThreadPoolExecutor(1) as pool, connect() as client:
    watching = pool.submit(watch)
    try:
        experiment(client)
    finally:
        finished.set()
    answer = {
        "seen": watching.result(),
        "status": client.status().model_dump(mode="json"),
        "history": [decision.model_dump(mode="json") for decision in client.history()],
    }
print(json.dumps(answer))
