import io
import struct

import numpy as np
import pytest
from conftest import keys
from hypothesis import given
from hypothesis import strategies as st

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy, parse_decoy, read_decoy_text
from common.keys.formats import FORMATS, parse_key, read_key, write_key

DIGITS = "1011000111"
EXPECTED = Bits(bytes([0b10110001, 0b11000000]), 10)
LIMIT = 10**6


def read(tmp_path, name, data, declared="auto"):
    (tmp_path / name).write_bytes(data)
    return read_key(tmp_path / name, declared, LIMIT).key


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("chosen", FORMATS[1:])
def test_every_format_round_trips(chosen):
    key = keys(1000, 0)[0]
    assert parse_key(write_key(key, chosen), chosen, LIMIT).key == key


def test_bit_orders(tmp_path):
    assert read(tmp_path, "k.bin", b"\x80\x03").to_array().nonzero()[0].tolist() == [0, 14, 15]
    assert read(tmp_path, "k.bin", b"\x80\x03", "packed-lsb").to_array().nonzero()[0].tolist() == [
        7,
        8,
        9,
    ]


@pytest.mark.parametrize("separator", ["", "\n", "\r\n", "\r", " ", ", ", ";", "\t"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_as_people_save_it(tmp_path, separator, encoding):
    assert read(tmp_path, "k.TXT", (separator.join(DIGITS) + "\n").encode(encoding)) == EXPECTED


@pytest.mark.parametrize("style", ["%.18e", "%.1f", "%d."])
def test_text_as_numpy_saves_it(tmp_path, style):
    np.savetxt(tmp_path / "k.txt", EXPECTED.to_array(), style)
    assert read_key(tmp_path / "k.txt", "auto", LIMIT).key == EXPECTED


@pytest.mark.parametrize("kind", [bool, np.uint8, ">i8", float])
def test_npy_of_any_number_type(tmp_path, kind):
    assert read(tmp_path, "k.npy", npy(EXPECTED.to_array().astype(kind)[:, None])) == EXPECTED


def test_qcrypto_words_and_epoch():
    data = struct.pack("<5I", 0x103, 0xB0B80000, 10, 1, 0xB1C00000)
    parsed = parse_key(data, "qcrypto", LIMIT)
    assert (parsed.key, parsed.epoch) == (EXPECTED, 0xB0B80000)
    assert write_key(EXPECTED, "qcrypto", parsed.epoch) == b"\3\0\0\0" + data[4:]


@pytest.mark.parametrize(
    ("name", "data", "complaint"),
    [
        ("k.xyz", b"\x9a", "does not tell its format"),
        ("k.bin", b"", "no bits"),
        ("k.bin", b"\x9a" * LIMIT, "the limit is"),
        ("k.txt", b"0\n1\n2\n", "line 3"),
        ("k.txt", b"1.0\n0.01\n", "line 2"),
        ("k.txt", b"1.0e+01\n", "line 1"),
        ("k.csv", b"0,1,,\n1,,0\n", "line 2 has an empty cell"),
        ("k.npy", npy(np.array([0, 1, 7])), "element 3"),
        ("k.npy", npy(np.ones((2, 2))), "not one row"),
        ("k.npy", npy(np.array([None])), "not a whole .npy"),
        ("b0b80000", struct.pack("<5I", 3, 1, 8, 4, 0), "service data"),
        ("b0b80000", struct.pack("<5I", 3, 1, 99, 1, 0), "announces 99 bits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, name, data, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, name, data)


@given(
    st.sampled_from(FORMATS[1:]), st.integers(0, 140), st.integers(0, 20), st.binary(max_size=20)
)
def test_a_damaged_file_gives_bits_or_a_clear_error(chosen, start, removed, inserted):
    data = write_key(EXPECTED, chosen)
    try:
        key = parse_key(data[:start] + inserted + data[start + removed :], chosen, LIMIT).key
    except InputError:
        return
    assert key == Bits.from_array(key.to_array())


@given(st.lists(st.integers(0, 1), max_size=60), st.lists(st.integers(0, 60), max_size=6))
def test_leaving_out_ranges(values, cuts):
    cuts = sorted(min(cut, len(values)) for cut in cuts)
    ranges = list(zip(cuts[::2], cuts[1::2], strict=False))
    kept = [bit for i, bit in enumerate(values) if not any(a <= i < b for a, b in ranges)]
    bits, expected = (Bits.from_array(np.array(some, np.uint8)) for some in (values, kept))
    assert bits.without(ranges) == expected


def test_key_bits_stay_out_of_repr():
    assert "secret" not in repr(parse_key(b"secret", "packed-msb", LIMIT))


def test_decoy_stretches_are_mapped_onto_frames():
    decoy = WeakDecoy(bits=[100, 100, 100, 0], errors=[1, 3, 8, 0])
    assert [decoy.qber(0, 0.5), decoy.qber(0.5, 0.6), decoy.qber(0.75, 1)] == [0.02, 0.08, None]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"weak_decoy": {"bits": [5], "errors": [6]}}', "more errors than bits"),
        ('{"weak": 1}', "weak: unknown key"),
        ("{", "Invalid JSON"),
    ],
)
def test_bad_decoy_data_names_the_cause(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_decoy(text)


def test_an_empty_decoy_file_is_refused(tmp_path):
    (tmp_path / "k.decoy.json").write_text("\n")
    with pytest.raises(InputError, match="it is empty"):
        read_decoy_text(tmp_path / "k.decoy.json")
