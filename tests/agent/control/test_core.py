import pytest

from guardband import BandPlan
from guardband_agent.control.core import Agent, RadioNews, Reading
from guardband_protocol.node_messages import Grant, Hello, Lease, Masks, Rejoin, Welcome

NEWS = RadioNews()
NEVER = float("-inf")


def grant(link, *channels):
    return Grant(link=link, peer="b", channels=channels, guards=(), mcs="qpsk")


def masks(epoch, *grants, session="s"):
    return Masks(session=session, epoch=epoch, transmit=grants)


def welcome(first, instance="i"):
    terms = {"plan": BandPlan(), "masks_port": 1, "lease_s": 3, "heartbeat_s": 0.5}
    return Welcome(instance=instance, masks=first, **terms)


def renew(agent, now, epoch, session="s"):
    sequence = agent.speak(NEWS, now).sequence
    agent.receive(Lease(session=session, sequence=sequence, epoch=epoch))


ONE, TWO = grant("one", 1), grant("two", 5)


@pytest.fixture
def agent():
    agent = Agent("a", "i")
    agent.receive(welcome(masks(1, ONE)))
    return agent


def test_it_says_hello_until_its_own_welcome_comes():
    agent = Agent("a", "i")
    agent.receive(welcome(masks(1, ONE), instance="twin"))

    assert isinstance(agent.speak(NEWS, 0), Hello)
    assert agent.speak(NEWS, 0.1) is None


def test_masks_alone_allow_nothing(agent):
    assert agent.leases.until(ONE) == NEVER


def test_a_lease_counts_from_when_its_heartbeat_was_sent(agent):
    first = agent.speak(NEWS, 10)
    agent.speak(NEWS, 12)
    agent.receive(Lease(session="s", sequence=first.sequence, epoch=1))

    assert agent.leases.until(ONE) == 13


@pytest.mark.parametrize(("epoch", "session"), [(1, "s"), (3, "s"), (2, "other")])
def test_a_lease_covers_only_the_epoch_and_session_that_it_names(agent, epoch, session):
    agent.receive(masks(2, TWO))
    renew(agent, 10, epoch, session)

    assert agent.leases.until(TWO) == NEVER


def test_new_masks_leave_the_lease_of_an_untouched_link(agent):
    renew(agent, 10, 1)
    agent.receive(masks(2, ONE, TWO))

    assert (agent.leases.until(ONE), agent.leases.until(TWO)) == (13, NEVER)


def test_a_late_publication_is_ignored_and_a_missed_one_repaired(agent):
    agent.receive(Lease(session="s", sequence=9, epoch=3, masks=masks(3, TWO)))
    agent.receive(masks(2, ONE))

    assert agent.masks.transmit == (TWO,)


def test_it_keeps_its_lease_while_it_rejoins(agent):
    renew(agent, 10, 1)
    agent.receive(Rejoin(session="s"))

    assert agent.speak(NEWS, 10.1).epoch == 1
    assert agent.leases.until(ONE) == 13


def test_stronger_evidence_is_reported_at_once_and_a_stale_reading_never(agent):
    def hearing(evidence):
        return RadioNews(reading=Reading(evidence, b"", started_at=0, stale_at=1))

    agent.speak(hearing("-."), 0)
    assert agent.speak(hearing(".."), 0.1) is None
    assert agent.speak(hearing("-#"), 0.2).report.evidence == "-#"
    assert agent.speak(hearing("-#"), 1).report is None


def test_an_incumbent_on_top_of_a_line_is_reported_at_once(agent):
    def hearing(without_lines):
        return RadioNews(reading=Reading("#.", b"", 0, 1, (500.0,), without_lines))

    assert agent.speak(hearing(".."), 0).report.lines_hz == (500,)
    assert agent.speak(hearing(".."), 0.1) is None
    assert agent.speak(hearing("-."), 0.2).report.without_lines == "-."
