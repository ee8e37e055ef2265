"""What `sim` and `demo` check before they start anything.

The air by itself runs on without a file that it cannot play. A run without it would mislead.
"""

from collections.abc import Callable
from pathlib import Path

from guardband.sim.memory import check_memory
from guardband.sim.scenario import Scenario
from guardband_protocol.address import Address
from guardband_protocol.errors import BadInput


def check_scenario(scenario: Scenario, rtl_tcp: str | None) -> None:
    served = [Address.parse(rtl_tcp, example="127.0.0.1:1234")] if rtl_tcp else []
    for address in (*scenario.addresses(), *served):
        if not address.loopback:
            raise BadInput(
                f"A simulation stays on loopback, and {address} is not; "
                "take 127.0.0.1, or run 'guardband air --insecure'."
            )
    check_memory(scenario, with_agents=True)
    check_files(scenario, warn=lambda _: None)  # the air will


def check_files(scenario: Scenario, warn: Callable[[str], None]) -> None:
    radios = (*scenario.nodes.values(), *scenario.programs.values())
    noises, files = (
        [each.noise for each in radios if each.noise],
        [each for each in scenario.incumbents if each.file],
    )
    if noises or files:
        from guardband.sim.incumbents import Incumbent
        from guardband.sim.playback.loudness import measure
        from guardband.sim.playback.recordings import noise_capture

        for name in noises:
            measure(noise_capture(Path(name)))
        for spec in files:
            Incumbent(spec, scenario, scenario.rng(), warn, iter(()))
