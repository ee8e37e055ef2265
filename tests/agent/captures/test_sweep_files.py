import bz2
import gzip
import lzma
import re

import numpy as np
import pytest

from guardband_agent.captures import lines, records
from guardband_agent.sensing.survey import accumulator
from guardband_protocol.errors import BadInput
from tests.support import captures as made
from tests.support.captures import MAP, STAMP, sense

CLEAN = made.rtl_power()
ROWS = CLEAN.splitlines(keepends=True)
FILES = {
    "rtl_power": CLEAN.encode(),
    "soapy_power": made.soapy_csv().encode(),
    "soapy_power, linear": made.soapy_csv(linear=True).encode(),
    "soapy_power, binary": made.soapy_binary(),
    "rtl_power_fftw": made.power_fftw().encode(),
    "rtl_power_fftw, linear": made.power_fftw(linear=True).encode(),
    "hackrf_sweep": made.hackrf_csv().encode(),
    "hackrf_sweep, binary": made.hackrf_binary(),
}


def semicolons(text):
    return text.replace(", ", ";").replace(".", ",")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", FILES)
def test_recognises_each_format_by_its_content(tmp_path, kind, pack):
    survey = sense(tmp_path, pack(FILES[kind]), "capture")
    assert (survey.map, survey.band_hz[0]) == (MAP, made.LOW_HZ)
    assert survey.noise_floor_db == pytest.approx(-60, abs=0.5)
    assert survey.power_db[2] == pytest.approx(-45, abs=1.5)
    assert len(survey.warnings) == ("linear" in kind)


@pytest.mark.parametrize("kind", FILES)
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, kind):
    whole = sense(tmp_path, FILES[kind])
    monkeypatch.setattr(lines, "BLOCK_BYTES", 97)
    monkeypatch.setattr(records, "BLOCK_BYTES", 97)
    content = FILES[kind] if "binary" in kind else FILES[kind].replace(b"\n", b"\r\n")
    assert sense(tmp_path, content).power_db == whole.power_db


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line ending": CLEAN.rstrip(),
    "title and header": f"Dach, Süd\n\ndate,time,low,high,step,samples,dB\n{CLEAN}".encode(
        "cp1252"
    ),
    "repeated header": "".join(f"date,time,low\n{row}" for row in ROWS),
    "semicolons": semicolons(CLEAN),
    "tabs": CLEAN.replace(", ", "\t"),
    "quoted": re.sub(r" ?([^,\n]+)", lambda field: f'"{field[1].replace(".", ",")}"', CLEAN),
    "other dates": CLEAN.replace(STAMP, "1.5.2024, 12:00 PM"),
    "one column of time": CLEAN.replace(STAMP, "2024-05-01T12:00:00Z"),
    "comma in the date": CLEAN.replace(STAMP, "May 1, 2024, 12:00"),
    "epoch and label": CLEAN.replace(STAMP, "1714564800, 1"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "comments and chatter": CLEAN.replace(
        "\n", "\n# note\n3 total sweeps completed, 1.5 sweeps/second\n"
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    assert sense(tmp_path, SAVED[how]) == sense(tmp_path, CLEAN)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: "frequency level\n" + text,
        lambda text: re.sub(r"#.*\n|(?<=\n)\n", "", text),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace(" ", ";").replace(".", ","),
        lambda text: text.replace(" ", ","),
    ],
)
def test_so_does_one_of_rtl_power_fftw(tmp_path, change):
    assert sense(tmp_path, change(made.power_fftw())).map == MAP


def test_missing_hops(tmp_path):
    assert sense(tmp_path, "".join(ROWS[1:10] + ROWS[12:])).map == MAP
    never = "".join(row for row in ROWS if "00, 410000000, 412500000" not in row)
    assert sense(tmp_path, never).map == "..#....###???..#...."


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("lost", [6, 31, 50])
def test_a_file_that_is_cut_off_at_the_end(tmp_path, kind, lost):
    survey = sense(tmp_path, FILES[kind][:-lost])
    assert survey.map == MAP
    assert any("cut off" in warning for warning in survey.warnings)


@pytest.mark.parametrize("lost", [25, 40, 60, 100, 101, 102, 103])
def test_a_file_that_is_cut_off_at_the_start(tmp_path, lost):
    survey = sense(tmp_path, CLEAN[lost:])
    assert survey.map == MAP
    assert "line 1: skipped a row that is cut off" in survey.warnings[0]


@pytest.mark.parametrize("kind", ["hackrf_sweep", "soapy_power, linear", "rtl_power_fftw, linear"])
@pytest.mark.parametrize("lost", range(1, 8))
def test_the_stump_of_a_level_is_not_a_signal(tmp_path, kind, lost):
    assert sense(tmp_path, FILES[kind].rstrip()[:-lost]).map == MAP


def test_a_gzip_that_is_cut_off_or_damaged(tmp_path):
    packed = gzip.compress(CLEAN.encode())
    survey = sense(tmp_path, packed[:-400])
    assert survey.map == MAP
    assert "ends early" in survey.warnings[0]
    with pytest.raises(BadInput, match="is damaged"):
        sense(tmp_path, packed[:-8] + bytes(8))


@pytest.mark.parametrize(
    ("index", "row", "cause"),
    [
        (4, "lunch break\n", "line 5: 'lunch break' does not begin with date"),
        (4, ROWS[4][:200] + "\n", r"line 5: the row has \d+ levels, but .* call for 64"),
        (4, ROWS[4].replace("256, ", "256, 1,2,3,4,"), "line 5: the row has 69 levels"),
        (0, ROWS[0].replace("256, -", "256, x"), "line 1: level 1 is 'x"),
        (23, ROWS[23].replace("256, -", "256, x"), "line 24: level 1 is 'x"),
    ],
    ids=range(5),
)
def test_anything_else_names_the_line_and_the_cause(tmp_path, index, row, cause):
    with pytest.raises(BadInput, match=cause):
        sense(tmp_path, "".join([*ROWS[:index], row, *ROWS[index + 1 :]]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,age\nada,36\n", "found no measurements"),
        ("".join(f"verse {number}\n" for number in range(200)), "check that this is a capture"),
        ("1" * (lines.MAX_LINE_LENGTH + 1), "line 1: the line is longer"),
        (made.soapy_binary() + bytes(100), "byte 7,680 is damaged"),
        (made.power_fftw().replace("\n\n", "\nlunch break\n"), "line 68: 'lunch break' is not"),
        (made.soapy_csv(linear=True) + made.soapy_csv(), "mixes linear power with dB"),
    ],
    ids=range(7),
)
def test_refuses_what_it_cannot_read(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1 << (14 if len(content) < 1e6 else 20))
    with pytest.raises(BadInput, match=cause):
        sense(tmp_path, content)


def test_refuses_too_many_bins(tmp_path, monkeypatch):
    monkeypatch.setattr(accumulator, "MAX_BINS", 500)
    with pytest.raises(BadInput, match="more than 500 bins"):
        sense(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("head", "count", "center_hz"),
    [
        ("400000000, 402000000, 20000.00, 100", 101, 400.6e6),  # rtl_power
        ("400000000, 402000000, 20000.00, 100", 103, 400.58e6),  # cropped
        ("400000000, 402000000, 20000, 100", 100, 400.6e6),  # keenerd's fork
        ("400000000, 405000000, 200000.00, 100", 25, 406.1e6 - 2e6),  # hackrf_sweep
        ("400000000, 400040000, 1.22, 100", 32769, 400e6 + 30_000 * 40_000 / 32768),
    ],
)
def test_bins_lie_where_the_tool_put_them(tmp_path, head, count, center_hz):
    levels = np.full(count, -60.0)
    levels[{25: 20, 32769: 30_000}.get(count, 30)] = 0
    width_hz = float(head.split(",")[2]) / 5
    band_hz = (center_hz - 10 * width_hz, center_hz + 10 * width_hz)
    row = made.csv_row(head, levels)
    survey = sense(tmp_path, row, band_hz=band_hz, channel_width_hz=width_hz, threshold_db=-30)
    assert survey.map.index("#") + survey.map.rindex("#") == pytest.approx(19, abs=1)


def test_ranges_with_their_own_steps_have_their_own_floors(tmp_path):
    totals = "".join(
        made.csv_row(f"{mhz}000000, {mhz + 1}000000, 1000000.00, 1", [-20 + 9 * (mhz == 423)] * 2)
        for mhz in range(420, 430)
    )
    assert sense(tmp_path, CLEAN + totals).map == MAP + "...#......"


def test_the_matrix_of_rtl_power_fftw(tmp_path):
    matrix = np.array([levels for _, _, levels in made.hops()], "<f4").tobytes()
    description = "512 # columns\n3 # rows\n400000000 # first\n{} # last\n39062.5 # step\n"
    (tmp_path / "scan.met").write_text(description.format(419_960_937))
    assert sense(tmp_path, matrix, "scan.bin").map == MAP
    with pytest.raises(BadInput, match="overlap"):
        sense(tmp_path, description.format(418_000_000), "scan.met")


@pytest.mark.parametrize("kind", ["hackrf_sweep, binary", "soapy_power, binary"])
def test_binary_sweeps_whose_newlines_were_translated(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(records, "BLOCK_BYTES", 97)
    survey = sense(tmp_path, FILES[kind].replace(b"\n", b"\r\n"))
    assert survey.power_db == sense(tmp_path, FILES[kind]).power_db
    assert "newline bytes were translated" in survey.warnings[0]
    with pytest.raises(BadInput, match=r"bytes were lost .* newlines are translated"):
        sense(tmp_path, FILES[kind][:700] + FILES[kind][701:])


@pytest.mark.filterwarnings("error")
def test_a_signalling_nan_is_an_overflow_like_any_other(tmp_path):
    content = made.hackrf_binary()
    assert sense(tmp_path, content[:20] + b"\1\0\x80\x7f" + content[24:]).map == "#" + MAP[1:]
