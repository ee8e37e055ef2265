from hypothesis import given
from hypothesis import strategies as st

from guardband_agent.modem.packets import Packer, Unpacker

packet_lists = st.lists(st.binary(max_size=40), min_size=1, max_size=12, unique=True)
capacities = st.integers(5, 90)


def frames_of(packets, capacity, seed=1):
    queue = iter(packets)
    packer = Packer(seed, lambda: next(queue, None))
    return list(iter(lambda: packer.pack(capacity), None))


def unpacked(frames, seed=1):
    unpacker = Unpacker(seed)
    return [packet for frame in frames for packet in unpacker.unpack(frame)]


@given(packet_lists, capacities, st.integers(0, 9))
def test_packets_survive_any_frame_size_and_padding(packets, capacity, padding):
    frames = [frame for frame, _ in frames_of(packets, capacity)]
    assert max(map(len, frames)) <= capacity
    assert unpacked([*frames[:-1], frames[-1] + bytes(padding)]) == packets
    assert unpacked(frames, seed=2) == []


@given(packet_lists, capacities, st.data())
def test_a_lost_or_damaged_frame_costs_only_its_own_packets(packets, capacity, data):
    packed = frames_of(packets, capacity)
    hit = data.draw(st.integers(0, len(packed) - 1))
    frames = [frame for frame, _ in packed]
    damaged = bytearray(frames[hit])
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    frames[hit : hit + 1] = data.draw(st.sampled_from([[], [bytes(damaged)]]))

    before = [packet for _, completed in packed[:hit] for packet, _ in completed]
    after = [packet for _, completed in packed[hit + 1 :] for packet, _ in completed][1:]
    assert {*before, *after} <= set(unpacked(frames)) <= set(packets)


def test_noise_between_two_frames_does_not_break_a_packet():
    first, second = (frame for frame, _ in frames_of([b"x" * 30], 25))
    assert unpacked([first, b"\x00\x00\x9a\x31noise", second]) == [b"x" * 30]
