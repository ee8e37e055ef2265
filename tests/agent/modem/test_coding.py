import itertools

import numpy as np
import pytest

from guardband_agent.modem import coding, header, warm_up
from guardband_agent.modem.layout import Layout
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import SCHEMES, check_mcs

CODED = check_mcs("qpsk-1/2")


@pytest.fixture(autouse=True)
def compiled():
    warm_up()


def signs(bits):
    return 1 - 2 * bits.astype(np.int16)


def test_the_code_is_the_standard_one():
    response = coding.encode(np.array([0x80], np.uint8), CODED, 14)
    assert [int("".join(map(str, response[n::2])), 2) for n in (0, 1)] == [0o133, 0o171]


def test_the_decoder_agrees_with_trying_every_message():
    rng = np.random.default_rng(4)
    codewords = np.array([signs(coding.encode(np.uint8([n]), CODED, 28)) for n in range(256)])
    for _ in range(300):
        soft = rng.integers(-255, 256, 28, np.int16)
        scores = codewords @ soft
        assert scores[coding.decode(soft, CODED, 1)[0]] == scores.max()


def test_metrics_may_wrap_in_a_long_codeword():
    data = np.random.default_rng(4).integers(256, size=20_000, dtype=np.uint8)
    soft = 255 * signs(coding.encode(data, CODED, 16 * len(data) + 12))
    soft[::20] *= -1
    assert np.array_equal(coding.decode(soft, CODED, len(data)), data)


def test_every_header_survives_five_wrong_bits():
    layout = Layout(BandPlan(subcarriers_per_channel=13), [0])  # exactly one codeword fits
    headers = [
        header.Header(symbols + 1, mcs)
        for symbols in range(layout.shape.max_payload_symbols)
        for mcs in SCHEMES
    ]
    words = np.array([signs(header.encode(sent, layout)) for sent in headers])
    assert min(np.sum(one != other) for one, other in itertools.combinations(words, 2)) > 10
    words[:, :5] *= -1
    assert [header.decode(word, layout)[0] for word in words] == headers
