"""Radios for the conformance suite: how to name one, and a `MaskRadio` that keeps the contract."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from guardband import BandPlan
from guardband.conformance.bench import Device
from guardband.conformance.suite import run_suite
from guardband.radios import MaskRadio, Radio, RadioSetup, Samples, lease_clock
from guardband_agent.radios.registry import find_radio
from tests.soapy_device.stand_in import PERMITTED
from tests.support.rack import ANY_PORT, SMALL_PLAN

PLAN = BandPlan(**SMALL_PLAN)


def device(kind, argument, node="subject", plan=PLAN, **options):
    return Device(kind, RadioSetup(node, argument, plan, kind.Options(**options)))


def side_by_side(job, cases):
    """These jobs mostly wait for real time to pass."""
    with ThreadPoolExecutor(len(cases)) as pool:
        return dict(zip(cases, pool.map(job, cases), strict=True))


def verdicts(findings):
    return {each.check: (each.verdict, each.detail) for each in findings if each.verdict != "ok"}


def failures_on_the_air(rack, stand_in, boards):
    """Runs the whole suite on each stand-in, or on `sim`, with an air and a witness of its own."""
    scenario = rack.toml("scenario", {"loss_db": 40, "controller": {"plan": SMALL_PLAN}})
    command = ("air", "--listen", ANY_PORT, "--scenario", scenario)
    airs = {board: rack.daemons.start("air", *command) for board in boards}
    urls = {board: air.address() for board, air in airs.items()}
    sim, soapy = find_radio("sim"), find_radio("soapy")
    subjects = {
        board: device(sim, url)
        if board == "sim"
        else device(soapy, stand_in(board, board, url).argument, **PERMITTED)
        for board, url in urls.items()
    }

    def failures(board):
        found = verdicts(run_suite(subjects[board], device(sim, urls[board], "witness")))
        excused = ("skipped", "it does not transmit") if board == "rtlsdr" else None
        return [(board, check, *verdict) for check, verdict in found.items() if verdict != excused]

    return [failure for found in side_by_side(failures, boards).values() for failure in found]


class Phy:
    permits = ()


class ToneRadio(MaskRadio):
    """Its argument is a `Phy`, which sends a tone on each channel that it is permitted."""

    transmits = True

    def __init__(self, setup):
        self.phy, self.epoch = setup.argument, 0

    def apply(self, update):
        self.phy.permits, self.epoch = update.transmit, update.epoch

    def applied(self):
        return self.epoch

    def receive(self, timeout_s):
        time.sleep(timeout_s)

    def close(self):
        self.phy.permits = ()


class ToneWitness(Radio):
    def __init__(self, setup):
        self.phy, self.plan, self.rng = setup.argument, setup.plan, np.random.default_rng(0)

    def receive(self, timeout_s):
        time.sleep(0.01)
        spectra = self.rng.standard_normal((32, self.plan.fft_size)) * 1e-4
        for permit in self.phy.permits:
            if lease_clock() < permit.until:
                spectra[:, [self.plan.span(each)[2] for each in permit.grant.channels]] = 0.1
        return Samples(np.fft.ifft(spectra, norm="forward").ravel().astype(np.complex64))

    def close(self):
        pass
