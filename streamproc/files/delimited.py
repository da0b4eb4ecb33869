"""CSV as people save it: finds the delimiter, and the table below any titles."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, repeat

from streamproc.decoding.usual import rank_of
from streamproc.files.cells import Cells
from streamproc.files.chunks import Chunked
from streamproc.files.errors import SourceError
from streamproc.files.layout import CLASS_FIELDS, SAMPLE_ROWS, Reading, name_key
from streamproc.files.lines import sample_of
from streamproc.files.row_reader import Row
from streamproc.files.sizes import check_width, is_too_long
from streamproc.files.tables import Table
from streamproc.records import KEPT_BYTES, too_long
from streamproc.support.limits import MAX_FEATURES, MAX_RECORD_BYTES

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]*', re.IGNORECASE)
_TOTALS = {"total", "totals", "grand total", "sum"}
_BLANK = ' \t\r\n"\x1a\0\xa0\ufeff'
_CELLS_JUDGED = 50
_CHARACTERS_JUDGED = 1 << 20  # For the delimiter. Each candidate splits them all.

_value = Cells().value


def read_delimited(lines: Chunked[str], reading: Reading) -> Table | None:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    head = [next((line for line in lines if line.strip()), "")]
    if is_too_long(head[0]):
        raise SourceError(f"{too_long('first line')}: write one row a line, with up to {MAX_FEATURES:,} features")
    head += sample_of(lines, 2 * SAMPLE_ROWS, len, _CHARACTERS_JUDGED)
    paths = reading.decoder.format.paths
    known = {name_key(path) for field in CLASS_FIELDS if not (path := paths[field] or field).isdecimal()}
    declared = _DECLARED.fullmatch(head[0])
    if declared or not head[0]:
        del head[0]
    delimiter = reading.options.delimiter or (declared[1] if declared else _find_delimiter(head, known))
    lines.put_back(list(filter(None, head)))
    returned: deque[str] = deque()
    rows = _split_rows(lines, delimiter, returned)
    sample = sample_of(rows, SAMPLE_ROWS, lambda row: len(row.text))
    if not sample:
        return None
    table = [row.cells or [] for row in sample]
    # Spreadsheets add empty columns on the right, up to their last.
    check_width(min(_usual_width(table), max(len(row) - row.count("") for row in table)), reading.decoder.format)
    start, has_header = _find_table(table, known, reading.options.header)
    if start:
        reading.notify(f"Skipped {start} title row{'s' * (start > 1)}, from {sample[0].text.strip()[:80]!r} on.")
    names = _names(table[start]) if has_header else None
    body = table[start + has_header :]
    # Spreadsheets add empty columns on the right.
    width = len(names) if names else _usual_width(body)
    while (
        width and not (names and names[width - 1]) and not any("".join(row[width - 1 : width]).strip() for row in body)
    ):
        width -= 1
    if width < 2:
        raise SourceError("a table needs two or more columns, separated by commas, semicolons, tabs or --delimiter")
    names = names and names[:width]
    if names and len(body) > 2 and _is_second_header(body[0], body[1:]):
        sample[start + 1] = Row(None, sample[start + 1].text, "the row holds units or a second header, not a record")

    def chunks() -> Iterator[Sequence[Row]]:
        yield _data_rows(sample[start + has_header :], width, names)
        # The splitter judges a cell that spans lines by the widths that it has met, so it must have met this one.
        may_pass_it = width in map(len, table) and delimiter != " "
        while block := list(returned) or lines.part():
            if not returned and may_pass_it and (even := _even_rows(block, delimiter, width, names)):
                yield even
                continue
            if not returned:
                lines.put_back(block)
            yield _data_rows(sample_of(rows, len(block), lambda row: len(row.text)), width, names)

    return Table(_without_totals(chunks()), width, names, delimiter)


def _even_rows(lines: Sequence[str], delimiter: str, width: int, names: list[str] | None) -> Sequence[Row] | None:
    """None if a line may be too long, blank or the header, or is not one row of that width."""
    from streamproc.files.even_lines import even_lines  # It loads numpy, which --help does without.

    text = "".join(lines)
    if len(text) > KEPT_BYTES or not all(map(str.lstrip, lines, repeat(_BLANK + delimiter))):
        return None
    if names and all(name in text for name in names if '"' not in name):
        return None
    return even_lines(lines, text, delimiter, width)


def _split_rows(lines: Iterator[str], delimiter: str, returned: deque[str] | None = None) -> Iterator[Row]:
    """A quoted cell may span lines. A quote that never closes costs its own row, not the rows that it swallowed.

    Between two rows, `returned` holds the lines that it has taken and has yet to read.
    """
    returned = deque() if returned is None else returned
    taken: list[str] = []

    def take() -> Iterator[str]:
        room = MAX_RECORD_BYTES
        while room > 0 and (line := next(lines, "")):
            taken.append(line)
            if (room := room - len(line)) > 0 and not is_too_long(line):
                yield line
            else:
                return

    widths: set[int] = set()
    blank, has_begun = _BLANK + delimiter, False
    while line := returned.popleft() if returned else next(lines, ""):
        # A quote alone may open a cell that begins with a line break.
        if not line.strip(blank) and '"' not in line:
            continue
        cells: list[str] | None
        if len(line) > KEPT_BYTES and is_too_long(line):
            yield Row(None, line[: KEPT_BYTES + 1], too_long("row"))
            continue
        if '"' not in line:
            cells = line.split() if delimiter == " " else line.rstrip("\r\n").split(delimiter)
        else:
            taken[:] = [line]
            # A quote that opens among lines which another swallowed would run to the same bad end, again and again.
            more = () if returned else take()
            reader = csv.reader(chain([line], more), delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
            except csv.Error:
                cells = _padded_cells(line, delimiter)
                returned.extendleft(reversed(taken[1:]))
            else:
                if len(taken) > 1 and has_begun and len(cells) not in widths:
                    cells = None
                    returned.extendleft(reversed(taken[1:]))
                elif len(taken) > 1 and is_too_long(line := "".join(taken)):
                    yield Row(None, line[: KEPT_BYTES + 1], too_long("row"))
                    continue
            if not line.strip(blank):
                continue
        if cells is not None:
            widths.add(len(cells))
            has_begun = has_begun or len(cells) > 1
        yield Row(cells, line)


def _padded_cells(line: str, delimiter: str) -> list[str] | None:
    """The csv module refuses a space after a closing quote."""
    tight = re.sub(rf'" +(?={re.escape(delimiter)}|\s*$)', '"', line)
    try:
        return next(csv.reader([tight], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _find_delimiter(lines: list[str], known: set[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, float, float]:
        table = [row.cells or [] for row in _split_rows(iter(lines), delimiter)]
        width = _usual_width(table)
        if any(len(row) > 1 and _names_a_class(row, known) for row in table):
            return True, width, 0
        cells = [cell for row in table for cell in row[:_CELLS_JUDGED]]
        even = sum(len(row) == width for row in table) / len(table) if width > 1 else -1
        return False, round(even, 1), sum(map(_is_number, cells)) / max(len(cells), 1)

    return max([each for each in _DELIMITERS if any(each in line for line in lines)] or ",", key=merit)


def _find_table(table: list[list[str]], known: set[str], has_header: bool | None) -> tuple[int, bool]:
    """The first row below any titles, and whether it is a header."""
    width = _usual_width(table)
    if has_header is not False:
        named = [place for place, row in enumerate(table) if len(row) > 1 and _names_a_class(row, known)]
        # A title may say "Label: fraud", but the header is as wide as the data, or wider than that title.
        place = max(named, key=lambda place: min(sum(map(bool, _names(table[place]))), width), default=None)
        if place is not None and sum(_is_data(row, width) for row in table[:place]) < (3 if width < 3 else 1):
            return place, True
    start = next((place for place, row in enumerate(table) if not _is_title(row, width)), 0)
    if has_header is None:
        has_header = _is_header(table[start], table[start + 1 :])
    return start, has_header and bool(table[start])


def _data_rows(rows: list[Row], width: int, names: list[str] | None) -> list[Row]:
    """Without the header, which comes again where files were joined."""
    data = []
    for row in rows:
        if (cells := row.cells) is not None:
            if len(cells) > width and not "".join(cells[width:]).strip():
                del cells[width:]
            if names and cells[-1].strip() == names[-1] and _names(cells) == names:
                continue
        data.append(row)
    return data


def _without_totals(chunks: Iterator[Sequence[Row]]) -> Iterator[Sequence[Row]]:
    """A row of totals is refused if it is the last."""
    totals = None
    for rows in filter(None, chunks):
        if totals:
            yield [totals]
        last = rows[-1]
        totals = last if last.cells and last.cells[0].strip(" :").lower() in _TOTALS else None
        yield rows[:-1] if totals else rows
    if totals:
        yield [Row(None, totals.text, "the row holds totals, not a record")]


def _names(cells: list[str]) -> list[str]:
    return [cell.strip(_BLANK).removeprefix("# ") for cell in cells]


def _names_a_class(cells: list[str], known: set[str]) -> bool:
    is_usual = all(any(rank_of(cell, field) is not None for cell in set(cells)) for field in CLASS_FIELDS)
    return is_usual or not known.isdisjoint(map(name_key, set(cells)))


def _usual_width(table: Sequence[list[str]]) -> int:
    counts = Counter(map(len, table))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _is_data(cells: list[str], width: int) -> bool:
    return 0 < len(cells) == width and 2 * sum(map(_is_number, cells)) >= width and not cells[0].startswith("#")


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if not filled or _is_number(filled[0]):
        return False
    return len(filled) == 1 or (len(cells) < width - 1 and not all(map(_is_number, filled[1:] or [""])))


def _is_header(first: list[str], later: list[list[str]]) -> bool:
    later = [cells for cells in later if len(cells) >= len(first)]
    if [cell.strip() for cell in first] in (list(map(str, range(len(first)))), ["", *map(str, range(len(first) - 1))]):
        return len(first) > 3  # As pandas names columns that have no names.
    for column, cell in enumerate(first):
        below = [cells[column] for cells in later]
        if _is_word(cell) and cell not in below and sum(map(_is_number, below)) > 0.9 * len(later):
            return True
    # In a table of words only, a class comes up again and the name of its column does not.
    last = len(first) - 1
    return last > 0 and all(map(_is_word, first)) and all(cells[last] != first[last] for cells in later)


def _is_second_header(first: list[str], later: list[list[str]]) -> bool:
    """No number at all, and new words above two or more columns of numbers."""
    if any(map(_is_number, first)):
        return False
    words = [column for column, cell in enumerate(first[:_CELLS_JUDGED]) if _is_word(cell)]
    return sum(all(_is_number(cells[column]) for cells in later[:20] if column < len(cells)) for column in words) > 1


def _is_number(cell: str) -> bool:
    return isinstance(_value(cell), float)


def _is_word(cell: str) -> bool:
    return isinstance(_value(cell), str) and cell.strip().lower() != "none"
