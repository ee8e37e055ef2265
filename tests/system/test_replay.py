"""From a capture to samples on the air, through `guardband demo`."""

import numpy as np
import pytest
from sigmf import sigmffile

from guardband import BandPlan
from guardband_protocol.masks import parse_channels
from tests.support import captures as synthetic
from tests.support.commands import guardband_json
from tests.support.recordings import channel_powers_db, leakage_db, samples_of

UHF_BUSY = [5, 11, 25, *range(34, 44)]


def check_links(outcome, demands, busy, folder):
    first, second = links = outcome["links"]
    assert [(link["state"], len(link["channels"])) for link in links] == [
        ("active", demand) for demand in demands
    ]
    assert all(outcome["map"][channel] == "#" for channel in busy)
    assert not {*first["channels"], *first["guards"]} & set(second["channels"])
    assert outcome["totals"]["moves"] == 0
    plan = BandPlan(**outcome["plan"])
    for link in links:
        assert min(abs(ours - theirs) for ours in link["channels"] for theirs in busy) > 1
        assert {outcome["map"][channel] for channel in link["channels"]} == {"."}
        assert link["packets_received"] > 0
        sent = samples_of(folder, f"{link['source']}-tx")
        sounding, data = sigmffile.fromfile(folder / f"{link['source']}-tx").get_annotations()[:2]
        assert (
            leakage_db(sent[data["core:sample_start"] :], plan, link["channels"], link["guards"])
            < -45
        )
        sounded = parse_channels(sounding["core:comment"].removeprefix("channels "), plan.channels)
        assert min(abs(ours - theirs) for ours in sounded for theirs in busy) > 1
        beside = [sounded[0] - 1, sounded[-1] + 1]
        assert leakage_db(sent[: data["core:sample_start"]], plan, sounded, beside) < -45


@pytest.mark.slow
def test_links_radiate_on_their_masks_alone(tmp_path):
    (tmp_path / "scan.csv").write_text(synthetic.rtl_power())

    outcome = guardband_json(
        *(
            "demo",
            "--replay",
            tmp_path / "scan.csv",
            "--channel-width",
            "1M",
            "--band",
            "400M:420M",
        ),
        *("--link", 4, "--link", 1, "--seconds", 2, "--record", tmp_path / "out"),
    )

    assert outcome["map"] == synthetic.MAP
    check_links(outcome, [4, 1], [2, 7, 8, 9, 15], tmp_path / "out")
    recording = sigmffile.fromfile(tmp_path / "out" / "a-tx")
    recording.validate()
    assert {note["core:label"] for note in recording.get_annotations()} == {"sounding", "a-b"}
    with pytest.raises(AssertionError):  # the measurement can fail
        wrong = outcome["links"][0] | {"source": "c"}
        check_links(
            outcome | {"links": [wrong, outcome["links"][1]]}, [4, 1], [2], tmp_path / "out"
        )


@pytest.mark.slow
def test_links_find_the_white_space_of_a_real_capture(captures, tmp_path):
    outcome = guardband_json(
        *("demo", "--replay", captures / "rtl_power_80-1000M_1M_uhf_tv.csv"),
        *("--band", "470M:870M", "--channel-width", "8M", "--link", 6, "--link", 4),
        *("--seconds", 2, "--record", tmp_path),
    )

    check_links(outcome, [6, 4], UHF_BUSY, tmp_path)


@pytest.mark.slow
def test_a_meters_burst_is_replayed_as_a_burst(captures, tmp_path):
    outcome = guardband_json(
        *("demo", "--replay", captures / "wmbus_868.625M_2400k.cu8", "--channel-width", "100k"),
        *("--band", "867.625M:869.625M", "--link", 4, "--seconds", 1, "--record", tmp_path),
    )

    assert outcome["map"][11:14] == "###" and outcome["links"][0]["packets_received"]
    heard = samples_of(tmp_path, "b-rx")
    plan, pieces = BandPlan(**outcome["plan"]), np.array_split(heard, len(heard) // 8192)
    meter_db = [channel_powers_db(piece, plan)[13] for piece in pieces]
    assert np.percentile(meter_db, 95) > np.median(meter_db) + 15
