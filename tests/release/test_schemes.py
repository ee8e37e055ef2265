"""The first release has four schemes, and meets no other."""

import json

import pytest

from guardband import BadInput
from tests.release.mixed_rack import PLAN
from tests.release.versions import TODAY

pytestmark = pytest.mark.slow

LATER = "qam64-3/4", "auto"


def test_its_agent_is_sent_no_later_scheme_and_its_client_reads_of_them(first_release, rack):
    rack.start_controller(plan=PLAN, lease_s=1.5)
    rack.start_air(controller={"plan": PLAN}, loss_db=50)
    for name in "ab":
        rack.start_agent(name)
    rack.await_nodes("a", "b")
    rack.client.request("a", "b", 3, mcs=LATER[0])
    rack.client.request("b", "a", rate="100k", mcs=LATER[1])
    for name in "a-b", "b-a":
        rack.await_delivery(name)

    status = first_release.guardband("status", "--json", "--controller", rack.url)
    assert tuple(link["mcs"] for link in json.loads(status.stdout)["links"]) == LATER
    for command in "status", "history":
        assert first_release.guardband(command, "--controller", rack.url).returncode == 0

    rack.daemons.stop([rack.agents["a"]])
    old = rack.of(first_release).start_agent("a")
    rack.await_nodes("a")
    for name in "a-b", "b-a":
        rack.await_link(name, lambda link: "node a lacks the mcs" in (link.reason or ""))
    for mcs in LATER:
        for source, destination in "ab", "ba":
            with pytest.raises(BadInput, match=f"node a lacks the mcs {mcs}"):
                rack.client.request(source, destination, 3, mcs=mcs)
    rack.await_delivery(rack.client.request("a", "b", 3, mcs="qam16-1/2").name)
    assert "has failed" not in old.log

    rack.daemons.stop([old])
    rack.of(TODAY).start_agent("a")
    for name in "a-b", "b-a":
        rack.await_delivery(name)


def test_its_controller_refuses_later_schemes_and_takes_a_pair(first_release, rack):
    rack.of(first_release).start_controller(plan=PLAN, lease_s=1.5)
    rack.start_air(controller={"plan": PLAN})
    for name in "ab":
        rack.of(TODAY).start_agent(name)
    rack.await_nodes("a", "b")

    for mcs in LATER:
        with pytest.raises(BadInput, match="There is no mcs"):
            rack.client.request("a", "b", rate="100k", mcs=mcs)
    pair = rack.client.request_both_ways("a", "b", 3)
    assert rack.client.release_both_ways(pair.links[0]) == ["a-b", "b-a"]
    assert not rack.client.status().links
