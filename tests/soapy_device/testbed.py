"""Real agents and a real controller, with the real SoapySDR between them and the simulated air."""

from tests.soapy_device.stand_in import PERMITTED
from tests.support.rack import SMALL_PLAN, until

TERMS = {"plan": SMALL_PLAN, "lease_s": 2.0, "hold_off_s": 0.2}


def start(rack, stand_in, boards, *air_flags, only_listening=(), **scenario):
    rack.start_air(*air_flags, controller={"plan": SMALL_PLAN}, **scenario)
    radios = {name: stand_in(board, name, rack.air_url) for name, board in boards.items()}
    rack.start_controller(**TERMS)
    for name, radio in radios.items():
        options = {} if name in only_listening else PERMITTED
        rack.start_agent(name, radio=radio.radio, radios={"soapy": options})
    rack.await_nodes(*boards)
    until(lambda: all(node.sensing for node in rack.client.status().nodes), "sensing")
    return radios.values()


def await_packets(rack, count=10, link="a-b"):
    wanted = rack.link(link).packets_received + count
    return rack.await_link(link, lambda link: link.packets_received >= wanted)
