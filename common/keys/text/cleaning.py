"""Takes away what programs print around a key, and keeps every line at its number."""

import re
from collections import Counter
from difflib import get_close_matches
from typing import NamedTuple

from common.errors import InputError
from common.keys.columns import ALL_COLUMNS, Column, choose_column
from common.keys.reading import decode_text
from common.keys.text.cells import HEX_GROUPS, PADDING, Spelling, is_comment
from common.keys.text.dumps import without_offsets
from common.keys.text.records import column_of_records
from common.keys.text.sections import commented_section, json_field

SAMPLE_CHARACTERS = 2**16

_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}[mK]")
_DECLARED_DELIMITER = re.compile(r'\s*+"?sep=([^\w\n"])"?[^\w\n]*\n', re.IGNORECASE)
# A terminal's or a logger's time stamp, or the index that R prints.
_STAMP = re.compile(
    r"^ *+(?:\[ *+\d[\d:./TZ -]{0,30}\] ++(?=\S)|\d[\d:.]{4,15} -> ?|[IWED] \(\d{1,12}\) "
    r"|[\d/-]{10}[ T][\d:.,]{8,15}+(?: - [\w.]{1,40}+)??[ \[-]{1,3}(?:INFO|DEBUG)[ \]:-]{1,4})",
    re.M,
)
_R_VECTOR = re.compile(r"^ *+\[1\] ([^\n]*+)\n *+\[(\d{1,4})\] ", re.M)
_MATLAB_COLUMNS = re.compile(r"^ *+Columns 1 through \d+$", re.M)
_MATLAB_CONTINUATION = re.compile(r"(?<=\d[ ,;]) ?\.\.\.$", re.M)
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:\w{1,12}\(([^()\n]{1,40})\)|(True|False)_)")
_CLOSING = re.compile(
    r"\W*+(?:(?:end|done|eof|ok|stop|finished|complete|total|sum|count|mean|average|summe|gesamt"
    r"|min|max|median|dtype|name|length|\d+ rows)\b.{0,60}"
    r"|[a-z][\w ]{2,30}[:=] *+(?![01]++$).{1,40})?",
    re.IGNORECASE,
)
_MOST_CLOSING_LINES = 2**16

_NAME = r"[^\W\d][\w .\[\]()#-]{0,40}"
_LABEL = re.compile(rf"""^[ \t{{"']*+({_NAME})["']?[ \t]*+(?::|=|<-)[ \t]*+""", re.M)
_MOST_LABELS = 256
_ASSIGNMENT = re.compile("[:=<]")
_OWN_NUMBER = re.compile(r"[ #\[(]+\d+[\])]?")
_TOKEN = re.compile(r"[^\s,;|\"'{}]+")
_INNERMOST = re.compile(r"[\[({]([^\[\](){}]*+)[\])}]")
_NAME_BEFORE = re.compile(r"""(\w+)["']?\s*(?::|=|<-)[\s\w.\[(]*$""")
_KEY_CELLS = 16  # so many digits in a row are key, not part of a title
_RUN_OF_BITS = re.compile(rf"(?:[01](?:\.0*+)?[ \t,;]{{0,3}}+){{{_KEY_CELLS}}}")


class Source(NamedTuple):
    text: str
    column: Column | None  # None if cleaning has already made the choice
    delimiter: str | None = None  # if the file declares one
    is_list: bool = False  # so its line ends mean nothing
    unit: str = "line"


def clean(data: bytes, family: Spelling, column: Column | None) -> Source:
    text = decode_text(data).replace("\xa0", " ").strip("\0")
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    delimiter = None
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = (
            declared[1].strip(" ") or None,
            _blank(declared[0]) + text[declared.end() :],
        )
    vector = _R_VECTOR.search(text, 0, SAMPLE_CHARACTERS)
    is_list = bool(vector and len(vector[1].split()) + 1 == int(vector[2]))
    is_list |= bool(_MATLAB_COLUMNS.search(text, 0, SAMPLE_CHARACTERS))
    if "[" in text[:SAMPLE_CHARACTERS] and "...\n" in text:
        text = _MATLAB_CONTINUATION.sub("", text)
    if _STAMP.search(text, 0, SAMPLE_CHARACTERS):
        text = _STAMP.sub("", text)
    if _NUMPY_SCALAR.search(text, 0, SAMPLE_CHARACTERS):
        text = _unwrap_scalars(text)
    if family is HEX_GROUPS and (dump := without_offsets(text)):
        return Source(_without_closing_lines(dump), None, is_list=True)
    if field := json_field(text, family, column):
        return Source(field, None, unit="element")
    if records := column_of_records(text, text[:SAMPLE_CHARACTERS], family, column):
        return Source(records, None, unit="record")
    source = Source(text, column, delimiter, is_list)
    source = _from_lists(source, family) or _from_labelled_lines(source, family) or source
    source = source._replace(text=_without_closing_lines(source.text))
    if section := commented_section(source.text, source.column):
        return source._replace(text=section, column=None)
    return source


def holds_key(text: str) -> bool:
    """Say whether text that is about to be passed over is mostly bits."""
    bits = text.count("0") + text.count("1")
    return bool(_RUN_OF_BITS.search(text)) and bits > sum(
        map(str.isalpha, text[:SAMPLE_CHARACTERS])
    )


def _blank(text: str) -> str:
    return "\n" * text.count("\n")


def _unwrap_scalars(text: str) -> str:
    # A list has only two spellings, and replacing those is far quicker than a pattern.
    for _ in range(2):
        if scalar := _NUMPY_SCALAR.search(text):
            text = text.replace(scalar[0], scalar[1] or scalar[2])
    return _NUMPY_SCALAR.sub(r"\1\2", text) if "np." in text else text


def _without_closing_lines(text: str) -> str:
    end = len(text)
    for _ in range(_MOST_CLOSING_LINES):
        start = text.rfind("\n", 0, end) + 1
        line = text[start:end]
        if not start or not (
            is_comment(line) or (_CLOSING.fullmatch(line) and not holds_key(line))
        ):
            break
        end = start - 1
    return text[:end]


def _key_digits(text: str, family: Spelling) -> int:
    """Count the digits of a piece of text that is mostly key; otherwise give 0."""
    digits = [family.digits(token) for token in _TOKEN.findall(text[:1024])]
    known = [len(group) for group in digits if group]
    return sum(known) if 2 * len(known) > len(digits) else 0


def _from_lists(source: Source, family: Spelling) -> Source | None:
    """Read what stands in brackets: one list is a key, and several are the rows of a table."""
    text = source.text
    if not any(bracket in text[:SAMPLE_CHARACTERS] for bracket in "[({"):
        return None
    head, reach = text[:SAMPLE_CHARACTERS] + "]", 0
    first = None
    for group in _INNERMOST.finditer(head):
        line = head[head.rfind("\n", max(0, group.start() - 200), group.start()) + 1 :][:200]
        digits = _key_digits(group[1], family)
        starts_line = line.lstrip()[:1] in "[({"
        is_value = head[max(0, group.start() - 20) : group.start()].rstrip().endswith(tuple("[(=:"))
        if digits and (starts_line or is_value or digits > 4) and not is_comment(line):
            first, reach = first or group, reach + len(group[0])
    outside = _INNERMOST.sub("", head)
    if not first or _key_digits(outside[-1024:], family) > min(reach, _KEY_CELLS):
        return None

    rows, end = [], 0
    for group in _INNERMOST.finditer(text, first.start()):
        before, end = text[end : group.start()], group.end()
        _refuse_stray_key(text, before, group.start())
        name = _NAME_BEFORE.search(before[-60:]) if "=" in before or ":" in before else None
        rows.append((name[1] if name else "", group[1]))
    if not rows:
        raise InputError("its list is not closed; was the file cut short?")
    _refuse_stray_key(text, text[end:], len(text))
    if len(rows) == 1 and not re.search(r"\w[ ,]++\w[^;]{0,200};", rows[0][1][:1024]):
        return source._replace(text=_blank(text[: first.start()]) + rows[0][1], is_list=True)
    if len(rows) == 1:  # a MATLAB matrix
        rows = [("", row) for row in rows[0][1].split(";")]
    lines = (f"{name}," * bool(name) + _with_commas(cells) for name, cells in rows)
    return Source("\n".join(lines), source.column, ",", unit="list")


def _with_commas(cells: str) -> str:
    return cells.replace("\n", "") if "," in cells else ",".join(cells.split())


def _refuse_stray_key(text: str, between: str, end: int) -> None:
    if len(between) >= _KEY_CELLS and _RUN_OF_BITS.search(between):
        line = text.count("\n", 0, end) + 1
        raise InputError(f"there are bits outside the brackets, at or before line {line}")


def _label_name(label: re.Match[str] | None) -> str | None:
    """Give `block` for `block 12:`. Hex bytes joined by colons are no label."""
    if not label or re.fullmatch("[0-9a-fA-F]{2}", label[1]):
        return None
    return _OWN_NUMBER.sub("", label[1]).strip()


def _from_labelled_lines(source: Source, family: Spelling) -> Source | None:
    """Read a log of lines such as `key: 0110`. Each label is a column."""
    if not _ASSIGNMENT.search(source.text, 0, SAMPLE_CHARACTERS):
        return None
    digits: Counter[str] = Counter()
    bare = 0
    for line in source.text[:SAMPLE_CHARACTERS].split("\n")[:256]:
        if (label := _LABEL.match(line)) and (name := _label_name(label)):
            digits[name] += _key_digits(line[label.end() :], family)
        elif not is_comment(line):
            bare += _key_digits(line, family) or (len(line) > 0 and line[0].isdigit())
    if digits.total() <= bare:
        return None

    lines = source.text.split("\n")
    label_of = {line: _label_name(_LABEL.match(line)) for line in dict.fromkeys(lines)}
    labels = [label_of[line] for line in lines]
    names = [name for name, count in digits.items() if count >= min(_KEY_CELLS, digits.total())]
    names += [  # one long line can fill the whole sample
        name
        for name, line in zip(labels, lines, strict=True)
        if name and name not in digits and len(line) > 200 and _key_digits(line[50:], family)
    ]
    names = list(dict.fromkeys(names or +digits))
    column = None if source.column == ALL_COLUMNS else source.column
    chosen = names[choose_column(column, [names], len(names), range(len(names)), "label")]
    value_of = {
        line: _LABEL.sub("", line, count=1).rstrip(PADDING + ",;}")
        for line, name in label_of.items()
        if name == chosen
    }
    damaged = _damaged_messages(label_of, chosen, names, value_of, family)
    first = labels.index(chosen)
    last = len(labels) - labels[::-1].index(chosen)
    for number, (name, line) in enumerate(zip(labels, lines, strict=True)):
        if line in damaged and first < number < last:
            raise InputError(f"line {number + 1} looks like a line of key that is damaged or empty")
        if name == chosen:
            lines[number] = value_of[line]
        elif not name and not is_comment(line) and (holds_key(line) or _key_digits(line, family)):
            raise InputError(f"line {number + 1} holds key but lacks the label of the others")
        else:
            lines[number] = "#"
    column = ALL_COLUMNS if source.column == ALL_COLUMNS else None
    return source._replace(text="\n".join(lines), column=column)


def _damaged_messages(
    label_of: dict[str, str | None],
    chosen: str,
    columns: list[str],
    value_of: dict[str, str],
    family: Spelling,
) -> set[str]:
    """Find lines that a serial port has garbled: no value, or key under nearly the right label."""
    others = {name for name in label_of.values() if name}.difference(columns)
    alike = get_close_matches(chosen, sorted(others)[:_MOST_LABELS], n=_MOST_LABELS, cutoff=0.65)
    size = _key_digits(next(iter(value_of.values())), family)
    return {line for line, value in value_of.items() if size and not value} | {
        line
        for line, name in label_of.items()
        if name in alike and 0 < size == _key_digits(_LABEL.sub("", line, count=1), family)
    }
