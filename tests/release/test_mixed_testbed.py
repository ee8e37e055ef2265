"""A lab upgrades one machine at a time, so versions meet as real processes."""

from contextlib import ExitStack, closing

import pytest

from tests.release.compatibility import holds
from tests.release.mixed_rack import PLAN
from tests.release.versions import TODAY
from tests.support.flow import Flow
from tests.support.flowgraphs import environment, flowgraph, free_port_pair, needs_gnuradio
from tests.support.rack import until

pytestmark = pytest.mark.slow

# Node a is of the release; b and c are today's.
PAIRS = [("a", "b"), ("b", "a"), ("c", "b")]


@pytest.mark.parametrize("upgraded", ["controller", "client"])
def test_old_and_new_nodes_carry_links_for_a_client_of_another_version(release, rack, upgraded):
    controller, client = (TODAY, release) if upgraded == "controller" else (release, TODAY)
    keys = str(rack.folder / "keys")
    for holder in (["controller"], ["operator", "me"], *(["node", name] for name in "abc")):
        assert release.guardband("keys", "new", *holder, "--keys", keys).returncode == 0
    rack.of(controller).start_controller(plan=PLAN, keys=keys)
    rack.start_air(controller={"plan": PLAN}, incumbents=[{"channels": [23]}])
    with closing(Flow()) as flow:
        rack.of(release).start_agent("a", *flow.flags["a"], keys=keys)
        rack.of(TODAY).start_agent("b", *flow.flags["b"], keys=keys)
        rack.of(TODAY).start_agent("c", keys=keys)
        rack.await_nodes(*"abc")

        run = client.run("experiment", {"url": rack.url, "keys": keys, "pairs": PAIRS})

        flow.start()
        flow.await_more(20)
        assert flow.received[:20] == list(range(20))

    names = {"-".join(pair) for pair in PAIRS}
    assert {name for name, _ in run["seen"]} - {"brief"} == names
    assert {link["name"] for link in run["status"]["links"]} == names
    for name in names:
        assert 23 not in rack.await_delivery(name).channels
    nodes = {node["name"]: (node["online"], node["fault"]) for node in run["status"]["nodes"]}
    assert nodes == dict.fromkeys("abc", (True, None))
    assert run["status"]["blocked"] == [0]
    kinds = {decision["kind"] for decision in run["history"]}
    assert kinds >= {"joined", "granted", "resized", "refused", "released", "suspended", "resumed"}
    history = [decision.model_dump() for decision in rack.client.history()]
    assert holds(history[: len(run["history"])], run["history"])


@pytest.mark.parametrize("upgraded", [True, False], ids=["today's controller", "its controller"])
def test_old_and_new_nodes_carry_every_scheme_both_ways(later_release, rack, upgraded):
    rack.of(TODAY if upgraded else later_release).start_controller(plan=PLAN)
    rack.start_air(controller={"plan": PLAN}, loss_db=45)
    rack.of(later_release).start_agent("a")
    rack.of(TODAY).start_agent("b")
    rack.await_nodes("a", "b")

    for number, mcs in enumerate(later_release.run("schemes")):
        pair = rack.client.request_both_ways("a", "b", 3, mcs=mcs, name=f"link-{number}")
        for link in pair.links:
            assert rack.await_delivery(link.name).scheme == mcs
        rack.client.release_both_ways(pair)
    for link in rack.client.request_both_ways("a", "b", rate="100k", mcs="auto").links:
        rack.await_delivery(link.name)
        rack.await_link(link.name, lambda link: link.scheme and link.rate_bps >= 100e3)


def test_the_example_plugins_of_a_release_serve_old_and_new_daemons(release, rack):
    old, new = release.with_plugins_of(release), TODAY.with_plugins_of(release)
    cable = {"radio": f"cable:{rack.folder / 'cable'}", "radios": {"cable": {"loss_db": 60}}}
    rack.of(new).start_controller(plan=PLAN, algorithm="first-fit")
    rack.of(old).start_agent("a", **cable)
    rack.of(new).start_agent("b", **cable)
    rack.await_nodes("a", "b")

    for source, destination in ["ab", "ba"]:
        link = rack.client.request(source, destination, 3)
        rack.await_delivery(link.name)

    assert "fell-back" not in {decision.kind for decision in rack.client.history()}


def test_the_flowgraph_blocks_of_a_release_serve_todays_agent(release, rack):
    """Users keep the copy that `guardband gnuradio` once wrote."""
    needs_gnuradio()
    blocks = rack.folder / "blocks"
    assert release.guardband("gnuradio", blocks).returncode == 0
    rack.start_controller()
    with ExitStack() as running:
        for name in "ab":
            port, env = free_port_pair(), environment(rack.folder)
            running.enter_context(flowgraph(blocks / "example.py", "--port", port, env=env))
            rack.start_agent(name, radio=f"gnuradio:tcp://127.0.0.1:{port}")
        rack.await_nodes("a", "b")
        until(lambda: all(node.sensing and not node.fault for node in rack.client.status().nodes))

        # Each returns only once both flowgraphs have confirmed their masks.
        assert rack.client.request("a", "b", 5).state == "active"
        assert rack.client.resize("a-b", 8).state == "active"
        rack.client.release("a-b")
