"""The arithmetic of the modem's frames, from which the controller turns rates into channels.

A frame is training symbols, header symbols and payload symbols, then a pause. A *cell* is one
data subcarrier of one symbol. docs/modem.md has the whole format.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property, lru_cache

from guardband_protocol.errors import BadInput, UnusablePlan, quoted
from guardband_protocol.plan import BandPlan

BURST_SYMBOLS = 64
PAUSE_SYMBOLS = 5
FRAME_SYMBOLS = BURST_SYMBOLS - 1  # the ramp of the last symbol reaches into the next
TRAINING_SYMBOLS = 3
HEADER_CELLS = 24
TAIL_BITS = 6
MIN_SUBCARRIERS_PER_CHANNEL = 4

MAX_PACKET_BYTES = 16_384
SALT_BYTES = 2  # opens a frame, and ties its packets to one link
CARRY_BYTES = 2  # how many of the frame's bytes belong to a packet begun earlier
OPENING_BYTES = SALT_BYTES + CARRY_BYTES
LENGTH_BYTES = 2
CRC_BYTES = 4
RATED_PACKET_BYTES = 200


@dataclass(frozen=True)
class Mcs:
    """A modulation and coding scheme, which sends `coded_bits` for every `data_bits`."""

    name: str
    bits_per_cell: int
    data_bits: int
    coded_bits: int
    needed_snr_db: float
    """As a receiver reports it, for 99% of 1,000-byte packets to arrive between flawed radios."""

    @property
    def coded(self) -> bool:
        return self.coded_bits > self.data_bits

    @property
    def data_bits_per_cell(self) -> float:
        return self.bits_per_cell * self.data_bits / self.coded_bits

    @property
    def tail_bits(self) -> int:
        return TAIL_BITS if self.coded else 0


# All that the first release can send or read.
FIRST_SCHEMES = (
    Mcs("bpsk-1/2", 1, 1, 2, needed_snr_db=2.0),
    Mcs("qpsk-1/2", 2, 1, 2, needed_snr_db=5.0),
    Mcs("qam16-1/2", 4, 1, 2, needed_snr_db=11.0),
    Mcs("qpsk", 2, 1, 1, needed_snr_db=14.0),
)
# A header's codeword depends on those of the schemes before it, so new ones go at the end.
SCHEMES = (
    *FIRST_SCHEMES,
    Mcs("qpsk-3/4", 2, 3, 4, needed_snr_db=7.5),
    Mcs("qam16-3/4", 4, 3, 4, needed_snr_db=14.0),
    Mcs("qam64-2/3", 6, 2, 3, needed_snr_db=18.5),
    Mcs("qam64-3/4", 6, 3, 4, needed_snr_db=19.5),
    Mcs("qam64-5/6", 6, 5, 6, needed_snr_db=21.0),
    Mcs("qam256-3/4", 8, 3, 4, needed_snr_db=25.5),
    Mcs("qam256-5/6", 8, 5, 6, needed_snr_db=27.0),
)
MCS_NAMES = tuple(scheme.name for scheme in SCHEMES)
FIRST_MCS_NAMES = MCS_NAMES[: len(FIRST_SCHEMES)]
DEFAULT_MCS = "qpsk-1/2"
AUTO_MCS = "auto"
LATER_SCHEMES = (*MCS_NAMES[len(FIRST_MCS_NAMES) :], AUTO_MCS)
LADDER = tuple(sorted((mcs for mcs in SCHEMES if mcs.coded), key=lambda mcs: mcs.needed_snr_db))
"""What `auto` chooses from, slowest first."""


def check_mcs(name: str) -> Mcs:
    if name not in MCS_NAMES:
        raise BadInput(f"There is no mcs {quoted(name)}; choose one of {', '.join(MCS_NAMES)}.")
    return SCHEMES[MCS_NAMES.index(name)]


def check_link_mcs(name: str) -> None:
    """A link may also leave the choice to the testbed."""
    if name != AUTO_MCS and name not in MCS_NAMES:
        choices = ", ".join((AUTO_MCS, *MCS_NAMES))
        raise BadInput(f"There is no mcs {quoted(name)}; choose one of {choices}.")


def check_plan(plan: BandPlan) -> None:
    if plan.subcarriers_per_channel < MIN_SUBCARRIERS_PER_CHANNEL:
        raise UnusablePlan(
            f"The modem cannot run on {plan.subcarriers_per_channel} subcarriers a channel; "
            f"set subcarriers_per_channel to {MIN_SUBCARRIERS_PER_CHANNEL} or more."
        )


@dataclass(frozen=True)
class FrameShape:
    """What fits in a frame on this many subcarriers. More subcarriers never carry less."""

    subcarriers: int

    @cached_property
    def pilots(self) -> int:
        return 1 + (self.subcarriers + 8) // 16

    @cached_property
    def cells(self) -> int:
        return self.subcarriers - self.pilots

    @cached_property
    def header_symbols(self) -> int:
        return -(-HEADER_CELLS // self.cells)

    @cached_property
    def lead_symbols(self) -> int:
        """The symbols before the payload."""
        return TRAINING_SYMBOLS + self.header_symbols

    @cached_property
    def max_payload_symbols(self) -> int:
        return FRAME_SYMBOLS - self.lead_symbols

    def bytes_in(self, payload_symbols: int, mcs: Mcs) -> int:
        bits = payload_symbols * self.cells * mcs.bits_per_cell
        return max(0, bits * mcs.data_bits // mcs.coded_bits - mcs.tail_bits) // 8

    def symbols_for(self, byte_count: int, mcs: Mcs) -> int:
        bits = (8 * byte_count + mcs.tail_bits) * mcs.coded_bits
        return -(-bits // (self.cells * mcs.bits_per_cell * mcs.data_bits))


@lru_cache(maxsize=1024)
def net_rate_bps(plan: BandPlan, channel_count: int, mcs: str = DEFAULT_MCS) -> float:
    """The least that a saturated link delivers on any mask of `channel_count` channels.

    It holds for packets of RATED_PACKET_BYTES or more, and is 0 where the modem cannot run.
    """
    scheme = check_mcs(mcs)
    if channel_count < 1 or plan.subcarriers_per_channel < MIN_SUBCARRIERS_PER_CHANNEL:
        return 0.0
    shape = FrameShape(channel_count * plan.subcarriers_per_channel - 1)  # one may be at 0 Hz
    frame_bytes = shape.bytes_in(shape.max_payload_symbols, scheme) - OPENING_BYTES
    payload_share = RATED_PACKET_BYTES / (LENGTH_BYTES + RATED_PACKET_BYTES + CRC_BYTES)
    period_samples = (FRAME_SYMBOLS + PAUSE_SYMBOLS) * plan.symbol_samples + plan.window_samples
    return 8 * frame_bytes * payload_share * plan.sample_rate_hz / period_samples


def channels_for_rate(plan: BandPlan, rate_bps: float, mcs: str = DEFAULT_MCS) -> int:
    """The fewest channels that deliver `rate_bps`."""
    check_plan(plan)
    if not rate_bps > 0:
        raise BadInput(f"A rate of {rate_bps:g} bit/s makes no sense; ask for more than 0.")
    most_bps = net_rate_bps(plan, plan.channels, mcs)
    if rate_bps > most_bps:
        faster = "a faster mcs or " * (mcs != LADDER[-1].name)
        raise BadInput(
            f"All {plan.channels} channels together carry {int(most_bps):,} bit/s with {mcs}, "
            f"not {rate_bps:,.0f}; ask for less, or use {faster}a wider band."
        )
    counts = range(plan.channels + 1)
    return bisect_left(counts, rate_bps, key=lambda count: net_rate_bps(plan, count, mcs))
