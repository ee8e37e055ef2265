"""What the text formats share: lines in any encoding, numbers, and lines that are not rows."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from guardband_agent.captures.source import BLOCK_BYTES, Source, without_terminators
from guardband_agent.dsp.spectra import Floats
from guardband_protocol.errors import quoted
from guardband_protocol.textfile import encoding_of

MAX_LINE_LENGTH = 8 << 20
BLANK = ' \t,;|"\0'
COMMA_OR_SPACE = " ,"  # A tinySA puts a comma after the frequency, and spaces between its traces.
EVERY_OTHER_COMMA = ",,"  # RF Explorer keeps a decimal comma even when commas part the fields.

_MAX_HEADER_LINES = 100
_GROUPED_DIGITS = re.compile(
    r"(?<![\d.,])\d{1,3}([.,' \u202f\xa0])\d{3}"
    r"(?:(?:\1\d{3})+(?!\d)|(?=(?!\1)[.,]\d)|(?<=[' \u202f\xa0]\d{3})(?!\d))"
)
# RF Explorer has the fraction in a column of its own.
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:\W?(\.\d+))?)?\s?([AP]M)?", re.IGNORECASE)
_TIME_COLUMNS = 64
_WINDOWS_NAN = re.compile(r"[-+]?1\.#\w*|nan\(\w*\)")
# What the tools print on standard error, for those who saved both streams.
_TOOL_MESSAGES = re.compile(
    r"\d+ total sweeps completed|Total sweeps|Exiting|Caught signal|Signal caught|User cancel"
    r"|Stop with Ctrl-C|Sweeping from|call hackrf_|hackrf_\w+\(\) done|fclose\(|exit$"
    r"|Error: dropped samples|Error: bad retune|\[R82XX\]|Found |Using device|Tuner gain"
)


class Unreadable(Exception):
    """Why a line is not a row."""

    def __init__(self, cause: str, *, begins_well: bool = False, ends_early: bool = False) -> None:
        super().__init__(cause)
        self.begins_well, self.ends_early = begins_well, ends_early


class Block(NamedTuple):
    first_number: int
    lines: list[str]
    terminated: bool = True  # Only the file's last line can lack its line ending.


def blocks_of(source: Source) -> Iterator[Block]:
    decoder = codecs.getincrementaldecoder(encoding_of(source.head))("replace")
    number, rest = 1, ""
    while data := source.read(BLOCK_BYTES):
        text = without_terminators(rest + decoder.decode(data))
        # Line endings stay whole, also when a block ends between CR and LF.
        whole = text.rstrip("\r")
        lines = re.sub(r"\r+\n|\r", "\n", whole).split("\n") if "\r" in whole else whole.split("\n")
        rest = lines.pop() + text[len(whole) :]
        yield Block(number, lines)
        number += len(lines)
        if len(rest) > MAX_LINE_LENGTH:
            raise source.error(
                f"the line is longer than {MAX_LINE_LENGTH:,} characters; record with a wider step",
                number,
            )
    # A crash can leave zeros at the end of a file, and DOS leaves a mark there.
    yield Block(number, [rest.rstrip("\r\0\x1a")], terminated=rest.endswith("\r"))


def with_commas(text: str, delimiter: str) -> str:
    """`text` with commas between the fields, and nowhere else."""

    def plain(field: str) -> str:
        ungrouped = _GROUPED_DIGITS.sub(lambda number: number[0].replace(number[1], ""), field)
        return ungrouped.replace(",", ".")

    if delimiter in (" ", COMMA_OR_SPACE):
        text = text.replace('"', "").replace(",", "." if delimiter == " " else " ")
        text = "\n".join([",".join(line.split()) for line in text.split("\n")])
    elif delimiter == EVERY_OTHER_COMMA:
        text = re.sub(r"(\d+),(\d+)", r"\1.\2", text)
    elif delimiter == ", ":
        text = plain(text.replace('"', "").replace(", ", ";")).replace(";", ",")
    elif delimiter != ",":
        # Grouped digits are rare and slow to find, so a sample of the text decides.
        text = text.replace('"', "")
        is_grouped = _GROUPED_DIGITS.search(text[:300] + "\n" + text[-300:])
        text = (plain(text) if is_grouped else text.replace(",", ".")).replace(delimiter, ",")
    elif '"' in text:
        text = re.sub(r'"([^"\n]*)"', lambda field: plain(field[1]), text)
    return _plain_numbers(text)


def last_level_is_cut(levels: list[str]) -> bool:
    """Whether the last level has a shorter exponent, or else fewer digits, than all before it."""
    *whole, last = [level.strip().lower() for level in levels] or [""]
    whole = [level for level in whole if "n" not in level]  # Not nan, not inf.
    if not whole or last.endswith(("nan", "inf")):
        return False
    mark = "e" if "e" in last or all("e" in level for level in whole) else "."
    lengths = [len(level.partition(mark)[2]) for level in whole if mark == "." or mark in level]
    if not is_number(last) or len(last.partition(mark)[2]) < min(lengths, default=0):
        return True
    return mark not in last and len(last) < min(len(level.partition(mark)[0]) for level in whole)


def _plain_numbers(text: str) -> str:
    """`text` with each spelling of a number that `float` does not know replaced."""
    if not text.isascii():
        text = text.replace("\u2212", "-").replace("\ufeff", "").replace("\xa0", " ")
    return _WINDOWS_NAN.sub("nan", text) if "#" in text or "(" in text else text


def levels_of(fields: list[str]) -> Floats:
    try:
        return np.array(fields, dtype=np.float64)
    except ValueError:
        index, field = next(each for each in enumerate(fields) if not is_number(each[1]))
        raise Unreadable(
            f"level {index + 1} is {quoted(field.strip())}, which is not a number",
            begins_well=True,
            ends_early=index == len(fields) - 1 and field.strip() in ("-", "n", "na", "-n", "-na"),
        ) from None


def is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


class NonRows:
    """Judges the lines that are not rows, which it must be told of in order.

    Comments, headers and the tools' own messages are skipped. A broken row is forgiven at either
    end of the file, where cutting leaves one. Anything else is an error.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._headers: set[str] = set()
        self._broken: tuple[int, str] | None = None
        self._has_rows = self._in_appendix = False

    def saw_appendix(self) -> None:
        """Until the next row, no line is expected to be one."""
        self._in_appendix = True

    def saw_row(self) -> None:
        if self._broken and self._has_rows:
            raise self._refusal(*self._broken)
        self._skip_broken()
        self._has_rows, self._in_appendix = True, False

    def saw_stray(self, number: int, line: str, problem: Unreadable) -> None:
        line = line.lstrip("\ufeff").strip()
        if (
            self._in_appendix
            or line.startswith("#")
            or line in self._headers
            or _TOOL_MESSAGES.match(line)
        ):
            return
        # A first row that was cut within its lower edge seems to span more than it has levels for.
        may_be_cut = problem.ends_early or (self._has_rows and not problem.begins_well)
        if may_be_cut and not self._broken:
            self._broken = (number, str(problem))
        elif self._has_rows or problem.begins_well or number > _MAX_HEADER_LINES:
            raise self._refusal(*self._broken or (number, str(problem)))
        elif not self._broken and re.fullmatch(r"[-+\d\s.,;:eE#Jnaif]*\d[\s,;]*", line):
            self._broken = (number, str(problem))
        else:
            self._headers.add(line)

    def finish(self) -> None:
        if self._broken and not self._has_rows:
            raise self._refusal(*self._broken)
        self._skip_broken()

    def _skip_broken(self) -> None:
        if self._broken:
            self._source.warn("skipped a row that is cut off", self._broken[0])
        self._broken = None

    def _refusal(self, number: int, cause: str) -> Exception:
        remedy = "mend or delete that line" if self._has_rows else "check that this is a capture"
        return self._source.error(f"{cause}; {remedy}", number)


def times_of(lines: Iterable[str]) -> Floats | None:
    """Each row's time of day in seconds, if all have one. Spreadsheets respell dates too freely."""
    times_s = []
    for line in lines:
        if not (match := _TIME.search(line, 0, _TIME_COLUMNS)):
            return None
        hours, minutes, seconds, fraction = (float(part or 0) for part in match.groups()[:4])
        if half := match[5]:
            hours = hours % 12 + 12 * (half.upper() == "PM")
        times_s.append(3600 * hours + 60 * minutes + seconds + fraction)
    return np.array(times_s)
