import threading
from types import SimpleNamespace

import numpy as np
import pytest

from examples.radio_plugin import guardband_cable
from examples.radio_plugin.guardband_cable import CableRadio
from guardband import BadInput, BandPlan
from guardband.conformance import any_radio, bench, iq_radio, mask_radio
from guardband.conformance.suite import run_suite
from guardband.radios import Samples
from tests.radios import benches, broken_radios
from tests.radios.benches import Phy, ToneRadio, ToneWitness, device, failures_on_the_air, verdicts
from tests.radios.broken_radios import BROKEN, Sweeper

TINY_PLAN = BandPlan(channels=12, subcarriers_per_channel=8, fft_size=128, sample_rate_hz=2e5)


@pytest.fixture
def virtual_time(monkeypatch):
    """Time that passes only in sleeps, so that a busy machine cannot change a verdict."""
    clock = SimpleNamespace(now=100.0)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    clock.monotonic = lambda: clock.sleep(1e-5) or clock.now
    for module in (any_radio, bench, iq_radio, mask_radio, benches, broken_radios, guardband_cable):
        monkeypatch.setattr(module, "time", clock, raising=False)
        monkeypatch.setattr(module, "lease_clock", clock.monotonic, raising=False)


def witnessed(kind, folder, *only):
    argument, hearer = (Phy(), ToneWitness) if issubclass(kind, ToneRadio) else (folder, CableRadio)
    witness = device(hearer, argument, "witness", plan=TINY_PLAN)
    return list(run_suite(device(kind, argument, plan=TINY_PLAN), witness, only))


@pytest.mark.parametrize("kind", BROKEN)
def test_a_broken_radio_fails_the_check_for_its_fault(virtual_time, tmp_path, kind):
    check, words = BROKEN[kind]

    (finding,) = witnessed(kind, tmp_path, check)

    assert (finding.verdict, words in finding.detail) == ("failed", True), finding


def test_the_radios_that_those_derive_from_pass(virtual_time, tmp_path):
    assert not verdicts(witnessed(CableRadio, tmp_path))
    deaf = dict.fromkeys(["delivers", "stays-current"], ("skipped", "it does not sense"))
    assert verdicts(witnessed(ToneRadio, tmp_path)) == deaf


def test_catching_up_once_after_a_stall_is_no_backlog(virtual_time, tmp_path):
    bursts = [np.zeros(round(TINY_PLAN.sample_rate_hz), np.complex64)]

    class CatchesUp(broken_radios.Alters):
        def alter(self, samples):
            return Samples(bursts.pop(), True) if samples.after_gap and bursts else samples

    assert not verdicts(witnessed(CatchesUp, tmp_path, "stays-current"))
    assert not bursts


@pytest.mark.parametrize(
    ("check", "words"), [("ends-bursts", "nothing is heard"), ("keeps-pace", "took 0.6 s")]
)
@pytest.mark.parametrize(("pauses", "verdict"), [(2, "ok"), (3, "failed")])
def test_a_fault_that_a_pause_can_feign_must_show_in_three_tries(
    virtual_time, tmp_path, check, words, pauses, verdict
):
    starts = [True] * pauses

    class Starved(CableRadio):
        def __init__(self, setup):
            super().__init__(setup)
            self.starved = starts and starts.pop()

        def transmit(self, iq, until):
            if not self.starved:
                super().transmit(iq, until)
            elif check == "keeps-pace":
                bench.time.sleep(0.6)

    (finding,) = witnessed(Starved, tmp_path, check)

    assert (finding.verdict, words in finding.detail) == (verdict, True), finding


def test_a_radio_that_is_heard_once_when_it_must_be_silent_fails(virtual_time, tmp_path):
    flaws = [broken_radios.Radiates.carrier]

    class LeavesCarrierOnce(CableRadio):
        def close(self):
            flaws.pop()(self) if flaws else super().close()

    (finding,) = witnessed(LeavesCarrierOnce, tmp_path, "closes-silent")

    assert (finding.verdict, "After close()" in finding.detail) == ("failed", True), finding


def test_a_radio_may_be_its_own_witness(virtual_time):
    class HearsItself(ToneRadio):
        def __init__(self, setup):
            super().__init__(setup)
            self.receive = ToneWitness(setup).receive

    subject = device(HearsItself, Phy(), plan=TINY_PLAN)

    results = verdicts(run_suite(subject, subject, ["follows-masks", "closes-silent"]))

    assert results == {"closes-silent": ("skipped", "needs a witness other than itself")}


@pytest.mark.slow
def test_sim_passes_and_soapy_does_on_the_stand_in_module(rack, stand_in):
    assert not failures_on_the_air(rack, stand_in, ["sim", "uhd", "plutosdr"])


def test_nothing_is_put_on_the_air_without_a_witness(virtual_time, tmp_path):
    class Watched(CableRadio):
        def transmit(self, iq, until):
            assert not iq.any()
            super().transmit(iq, until)

    only = ["keeps-pace", "carries-packets", "closes-silent"]
    results = verdicts(run_suite(device(Watched, str(tmp_path)), None, only))

    assert results == dict.fromkeys(only[1:], ("skipped", "needs --witness"))


def test_a_radio_that_hangs_ends_the_run():
    released = threading.Event()

    class Hangs(Sweeper):
        def close(self):
            released.wait(60)

    (finding,) = run_suite(device(Hangs, ""), None, hung_s=0.1)
    released.set()

    assert (finding.verdict, "hung" in finding.detail) == ("failed", True)


def test_bad_input_is_not_a_verdict_on_the_radio():
    with pytest.raises(BadInput, match="no check 'nope'; choose from reopens"):
        list(run_suite(device(Sweeper, ""), None, ["nope"]))
    with pytest.raises(BadInput, match="Name the cable's folder"):
        list(run_suite(device(CableRadio, ""), None))
