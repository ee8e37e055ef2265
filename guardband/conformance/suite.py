"""Running the checks that apply to a radio, each on a freshly opened one."""

import threading
from collections.abc import Callable, Collection, Iterator
from queue import Empty, SimpleQueue

from guardband.conformance import any_radio, iq_radio, mask_radio
from guardband.conformance.bench import Bench, Broken, Device, Skipped, Suspect
from guardband.findings import Finding
from guardband_agent.modem import warm_up
from guardband_agent.radios.base import IqRadio, MaskRadio, Radio
from guardband_protocol.errors import BadInput, GuardbandError, quoted

Check = Callable[[Bench], None]

_HUNG_S = 120.0
_FEWEST_CHANNELS = 8
_TRIES = 3


def run_suite(
    subject: Device, witness: Device | None, only: Collection[str] = (), hung_s: float = _HUNG_S
) -> Iterator[Finding]:
    checks = _checks_for(subject.kind)
    if unknown := [name for name in only if name not in checks]:
        raise BadInput(f"There is no check {quoted(unknown[0])}; choose from {', '.join(checks)}.")
    if subject.setup.plan.channels < _FEWEST_CHANNELS:
        raise BadInput(f"The checks need a plan of {_FEWEST_CHANNELS} channels or more.")
    if issubclass(subject.kind, IqRadio):
        warm_up()
    bench = Bench(subject, witness)
    results: SimpleQueue[Finding | BadInput] = SimpleQueue()
    for name, check in checks.items():
        if only and name not in only:
            continue
        threading.Thread(target=_run, args=(name, check, bench, results), daemon=True).start()
        try:
            result = results.get(timeout=hung_s)
        except Empty:
            yield Finding(name, "failed", f"A call to the radio has hung for {hung_s:g} s.")
            return
        if isinstance(result, BadInput):
            raise result
        yield result


def _checks_for(kind: type[Radio]) -> dict[str, Check]:
    checks: list[Check] = [*any_radio.CHECKS]
    if issubclass(kind, IqRadio):
        checks += iq_radio.CHECKS
        checks += [iq_radio.retunes] if kind.retunes else []
    if issubclass(kind, MaskRadio):
        checks += mask_radio.CHECKS
    return {check.__name__.replace("_", "-"): check for check in checks}


def _run(name: str, check: Check, bench: Bench, results: SimpleQueue[Finding | BadInput]) -> None:
    result: Finding | BadInput
    try:
        result = Finding(name, "ok", _pass(check, bench))
    except Skipped as reason:
        result = Finding(name, "skipped", str(reason))
    except BadInput as error:
        result = error
    except (Broken, GuardbandError) as error:
        result = Finding(name, "failed", str(error))
    except Exception as error:
        result = Finding(name, "failed", f"It raised {error!r}.")
    bench.clear()
    results.put(result)


def _pass(check: Check, bench: Bench) -> str:
    """Says how the check was passed, or raises. A radio's fault shows in every try, a pause not."""
    remarks = [check.__doc__ or ""]
    for _ in range(_TRIES - 1):
        try:
            check(bench)
            break
        except Suspect as suspicion:
            remarks.append(f"One try failed, perhaps as this machine paused: {suspicion}")
            bench.clear()
    else:
        check(bench)
    return " ".join(remarks)
