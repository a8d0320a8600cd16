import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from key_texts import BIT_TEXTS, HEX_TEXTS, TABLES, dump, joined, lines, packed

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import interpret_key
from common.keys.text import reader

WRITERS = {name: (write, None) for name, write in BIT_TEXTS.items()}
WRITERS |= {f"hex, {name}": (write, None) for name, write in HEX_TEXTS.items()}
WRITERS |= {f"table, {name}": table for name, table in TABLES.items()}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def draw(count, seed=0, ones=0.5):
    return (np.random.default_rng(seed).random((2, count)) < ones).astype(np.uint8)


def read(text, column=None, name="k.txt", declared="auto", encoding="utf-8"):
    return interpret_key(name, text.encode(encoding, "replace"), declared, 10**6, column)


@pytest.mark.parametrize("name", WRITERS)
def test_a_key_as_programs_write_it(name, monkeypatch):
    write, column = WRITERS[name]
    monkeypatch.setattr(reader, "_PIECE_CHARACTERS", 1000)  # so that keys span several pieces
    for count in (256, 4504):
        key, other = draw(count, count)
        content = read(write(key, other), column)
        assert (content.key, content.warnings) == (Bits.from_array(key), ())


@settings(max_examples=100)
@given(
    st.sampled_from(list(WRITERS)),
    st.integers(32, 80),
    st.integers(0, 2**32),
    st.sampled_from([0.3, 0.5, 0.8]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(ENCODINGS),
)
def test_any_key_round_trips_in_any_encoding(name, size, seed, ones, line_end, encoding):
    write, column = WRITERS[name]
    key, other = draw(8 * size, seed, ones)
    text = write(key, other).replace("\0", "").replace("\n", line_end)
    assert read(text, column, encoding=encoding).key == Bits.from_array(key)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("count", [256, 4504])
def test_a_table_is_never_flattened_unasked(name, count):
    with pytest.raises(InputError, match=r"--column.*`column` key"):
        read(TABLES[name][0](*draw(count)))


@pytest.mark.parametrize(
    ("text", "bits"),
    [
        ("1", "1"),
        ("bit\n0\n1\n", "01"),
        (",0\n0,1\n", "1"),
        (",0\n0,1\n1,0\n", "10"),
        ("0,1\n1,0\n2,1\n", "101"),
        ("1,000\n0,000\n", "10"),
        ("tRUE false", "10"),
        ("[1, 0]", "10"),
        ('Report\n""\nbit\n1\n0\n', "10"),
        ("1,0,1,,\n", "101"),
        ("0\n1\n1\n", "011"),  # a lone header of pandas cannot be told from a bit
    ],
)
def test_tiny_keys(text, bits):
    assert joined(read(text).key.to_array()) == bits


KEY, OTHER = draw(3000)


@pytest.mark.parametrize(
    ("text", "column", "complaint"),
    [
        ("0\n1\n2\n", None, "line 3"),
        ("2\n1\n0\n", None, "line 1"),
        ("1.0\n0.01\n", None, "line 2"),
        ("1.0e+01\n", None, "line 1"),
        ("1000\n0\n1\n1\n", None, "line 1"),
        ("0\n1\n10\n1\n", None, "line 3"),
        ("1,,0,1\n", None, "line 1 has an empty cell"),
        ("bit\n0\n\n1\n1\n", None, "line 3 has an empty cell"),
        ('0\n""\n1\n', None, "line 2 has an empty cell"),
        ("bit\nNaN\n0\n1\n", None, "line 2 has an empty cell"),
        ("0\n#N/A\n1\n", None, "line 2 has an empty cell"),
        (",0\n0,1\n1,\n2,1\n3,0\n", None, "line 3 has an empty cell"),
        (",0\n0,1\n1,0\n2,1\n3,\n", None, "line 5 has an empty cell"),
        ("a,b\n0,1\n,1\n1,1\n", "a", "line 3 has an empty cell"),
        ("a b\n0 1\n1\n1 1\n", "a", "line 3 has an empty cell"),
        ("a,b\n0,1\n1,1\n", "c", r"no column 'c'.*'a', 'b'"),
        ("0,1\n1,1\n", 0, "counted from 1"),
        ("a,a\n0,1\n1,1\n", "a", "two columns"),
        ("0,1;1,1;0,0", None, "line 1"),
        ("0,1 1,1 0,0 1,0 0,1", None, "line 1"),
        ("bit\ninf\n0\n1\n", None, "line 2"),
        ("bit,basis\nabout 1,0\n0,1\n1,1\n1,0\n", "bit", "line 2"),
        ("bit,basis\n0,1\n#DIV/0!,0\n1,1\n1,0\n", "bit", "line 3"),
        ("01,11,00", None, "basis"),
        (lines([*KEY, *KEY]), None, "too predictable.*--format"),
        (f"1000\n{joined(KEY[:1000])}\n", None, "line 1 .* title"),
        (lines(packed(KEY).hex(" ").split(), "A\n"), None, "line 1 .* title"),
        (dump(KEY, "07x", lambda row: row.hex(" ", -2)), None, "swapped"),
        (dump(KEY, "06x").replace("000020", "000030"), None, "line 3 of its dump"),
        ("bit: 0\n" * 20 + "it: 1\nbit: 1\n", None, "line 21 .* damaged"),
        ("key: 0110\n" * 20 + "key:\nkey: 1100\n", None, "line 21 .* empty"),
        (f'{{"key": {list(packed(KEY))}, "flags": [1, 0]}}', None, "element 1"),
        (f'{{"key": "{packed(KEY).hex()}", "bases": {OTHER.tolist()}}}', None, "2 fields"),
        ("1101\n10110111\n110101\n11100001\n", None, "leading zeros"),
        ("01\n11\n00\n", None, "basis"),
        ("sifted key\n", None, "line 1"),
        ("# nothing\n", None, "no bits"),
        (str(KEY), None, "middle left out"),
        (str(KEY.tolist())[:-1], None, "not closed"),
        (lines(KEY) + "0,1\n", None, "--column|line 3001"),
        (lines([*KEY, "restart", *OTHER]), None, "line 3001"),
        (lines([joined(KEY[:40]) + "x" + joined(KEY[:20]), joined(OTHER[:64])]), None, "line 1"),
        (lines(f"{byte:b}" for byte in packed(KEY)), None, "leading zeros"),
        (lines(packed(KEY)), None, "line 1"),
        (packed(KEY).hex()[1:], None, "odd number"),
        (joined(KEY).encode().hex() + "abc0", None, "too predictable"),
        (
            lines(f"{a:02x},{b:02x}" for a, b in zip(packed(KEY), packed(OTHER), strict=True)),
            None,
            "--column",
        ),
        ("0" * (10**6 + 1), None, "the limit is"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_doubtful_text_is_refused_with_the_cause(text, column, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, column, "k.csv")


def test_a_blank_line_in_plain_text_gives_a_warning():
    assert "line 3 is blank" in read("0\n1\n\n1\n0\n").warnings[0]


def test_hex_without_letters_needs_its_name():
    with pytest.raises(InputError, match="--format hex"):
        read("12 34")
    assert read("12 34", declared="hex").key.data == read("1234", name="k.hex").key.data == b"\x124"


JUNK = st.text("01 ,;\t\n\"'[](){}#:=.-eax\0", max_size=12)


@settings(max_examples=150)
@given(st.sampled_from(list(WRITERS)), st.integers(0, 400), st.integers(0, 400), JUNK)
def test_damaged_text_gives_bits_or_a_clear_error(name, start, removed, inserted):
    write, column = WRITERS[name]
    text = write(KEY[:64], OTHER[:64])
    try:
        key = read(text[:start] + inserted + text[start + removed :], column).key
    except InputError as error:
        assert joined(KEY[:16]) not in str(error)
    else:
        assert key == Bits.from_array(key.to_array())
