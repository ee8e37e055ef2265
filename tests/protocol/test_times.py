import time
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from guardband import BadInput
from guardband_protocol import times
from guardband_protocol.times import format_duration, format_moment, parse_duration, parse_moment


def utc(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


NOW = utc(2027, 1, 5, 9, 0)


@pytest.fixture(autouse=True, scope="module")
def on_a_morning_in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        patch.setattr(times, "time", type("Clock", (), {"time": staticmethod(lambda: NOW)}))
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("3s", 3),
        ("1h30m", 5400),
        (" 1.5 H ", 5400),
        ("20\xa0min", 1200),
        ("2 days", 172_800),
        (timedelta(minutes=1), 60),
        (0.5, 0.5),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize(
    "text", ["0s", "0", "20", "-3s", "", "1y", "5ms", "9999d", float("nan"), True]
)
def test_no_durations(text):
    with pytest.raises(BadInput, match="duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    "text",
    [
        *("14:00", "14:00:00", "2027-01-05 14:00", "2027-01-05t14:00", " 2027-01-05\xa0 14:00 "),
        *("2027-01-05T13:00:00Z", "2027-01-05T08:00-05:00", "2027-01-05T14:00:00.000+0100"),
        *("13:00 UTC", "8:00 -05", "+4h", datetime(2027, 1, 5, 14), utc(2027, 1, 5, 13, 0)),
    ],
)
def test_moments(text):
    assert parse_moment(text) == utc(2027, 1, 5, 13, 0)


def test_an_end_without_a_date_is_on_the_day_of_its_start():
    assert parse_moment("9:30", on_day_of=utc(2027, 7, 1, 6, 0)) == utc(2027, 7, 1, 7, 30)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9:59", r"2027-01-05 09:59 \+01:00 is in the past"),
        ("2027-10-31 02:30", r"comes twice.*\+02:00 or \+01:00"),
        ("2027-03-28 02:30", "There is no 2027-03-28 02:30 here"),
        ("2099-01-01", "10 years"),
        *(
            (text, "is not a time")
            for text in ("25:00", "2027-02-30 14:00", "14", "2:00 pm", "14:00 EST")
        ),
    ],
)
def test_no_moments(text, words):
    with pytest.raises(BadInput, match=words):
        parse_moment(text)


@given(st.integers(int(NOW) + 1, int(NOW) + 10**8) | st.just(int(utc(2027, 10, 31, 1, 30))))
def test_what_is_shown_reads_back(seconds):
    assert parse_moment(format_moment(seconds)) == seconds


@given(st.text("0123456789:-+. TZdhms", max_size=30))
def test_any_text_gives_a_time_or_a_sentence(text):
    for parse in (parse_moment, parse_duration):
        try:
            assert parse(text) > 0
        except BadInput as error:
            assert str(error).isprintable()
