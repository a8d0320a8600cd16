import bz2
import gzip
import io
import lzma
import struct

import numpy as np
import pytest
from conftest import keys
from hypothesis import given
from hypothesis import strategies as st

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import FORMATS, interpret_key, key_stem, parse_key, read_key, write_key

DIGITS = "1011000111"
EXPECTED = Bits(bytes([0b10110001, 0b11000000]), 10)
LIMIT = 10**6
KEY, OTHER = keys(1000, 0.5)
BITS = KEY.to_array()


def read(tmp_path, name, data, declared="auto", column=None):
    (tmp_path / name).write_bytes(data)
    return read_key(tmp_path / name, declared, LIMIT, column).key


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, array)


@pytest.mark.parametrize("chosen", FORMATS[1:])
def test_every_format_round_trips(chosen):
    key = keys(1000, 0)[0]
    assert parse_key(write_key(key, chosen), chosen, LIMIT).key == key


@pytest.mark.parametrize("chosen", FORMATS[1:])
@pytest.mark.parametrize("name", ["k.dat.GZ", "k.dat"])
def test_every_format_is_read_under_gzip(tmp_path, chosen, name):
    assert read(tmp_path, name, gzip.compress(write_key(KEY, chosen)), chosen) == KEY
    assert key_stem(name) == "k"


def test_key_that_only_starts_like_gzip_is_key(tmp_path):
    assert read(tmp_path, "k.bin", b"\x1f\x8b\x08" + KEY.data).length == 1024


def test_one_byte_a_bit_may_end_its_line(tmp_path):
    assert read(tmp_path, "k.bin", BITS.tobytes() + b"\r\n", "bytes") == KEY


@pytest.mark.parametrize(
    ("name", "data", "declared", "column"),
    [
        ("k.npy", npy(np.packbits(BITS)), "auto", None),
        ("k.npy", npy(np.packbits(BITS).astype(int)), "npy", None),
        ("k.npy", npy(np.packbits(BITS, bitorder="little")), "packed-lsb", None),
        ("k.npy", npy(BITS.astype(str)), "auto", None),
        ("k.npy", npy(np.c_[:1000, BITS]), "auto", None),
        ("k.npy", npy(np.c_[OTHER.to_array(), BITS]), "auto", "2"),
        ("k.npy", npy([BITS, OTHER.to_array()]), "auto", 1),
        ("k.npy", npy(BITS.reshape(-1, 8)), "auto", "all"),
        ("k.npy", npy(np.rec.fromarrays([1 - BITS, BITS], names="basis,bit")), "auto", "bit"),
        ("k.npz", saved(np.savez_compressed, BITS), "auto", None),
        ("k.npz", saved(np.savez, bob=1 - BITS, alice=BITS), "auto", "alice"),
    ],
    ids=range(11),
)
def test_arrays_as_numpy_saves_them(tmp_path, name, data, declared, column):
    assert read(tmp_path, name, data, declared, column) == KEY


def test_text_stored_by_a_spool_of_version_1_keeps_its_bits():
    stored = "0,1\r\n1,000\r\n[1.0e+00]".encode("utf-16")
    assert parse_key(stored, "text", LIMIT).key.to_array().tolist() == [0, 1, 1, 0, 0, 0, 1]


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
    assert write_key(EXPECTED, "qcrypto", parsed.epoch, parsed.tag) == data


@pytest.mark.parametrize("flushed", [b"", bytes(4)])
def test_an_empty_epoch_is_no_error(tmp_path, flushed):
    assert read(tmp_path, "b0b80000", struct.pack("<4I", 3, 1, 0, 1) + flushed).length == 0


@pytest.mark.parametrize(
    ("name", "data", "complaint"),
    [
        ("k.xyz", b"\x9a", "does not tell its format"),
        ("k.bin", b"", "no bits"),
        ("k.bin", b"\x9a" * LIMIT, "the limit is"),
        ("k.xlsx", b"PK", "save the key as CSV"),
        ("k.bin", lzma.compress(KEY.data), "archive"),
        ("k.key", bz2.compress(KEY.data), "archive"),
        ("k.bin", saved(np.savez_compressed, BITS), "archive"),
        ("k.npy", npy(BITS) + npy(BITS[:8]), "several arrays"),
        ("k.bin.gz", gzip.compress(KEY.data)[:-3], "not a whole gzip"),
        ("k.bin.gz", gzip.compress(bytes(LIMIT)), "unpacks to too much: the limit is"),
        ("k.npz", saved(np.savez_compressed, np.zeros(LIMIT + 999)), "unpacks to too much"),
        ("k.npz", saved(np.savez, BITS, BITS), "2 arrays.*--column"),
        ("k.npy", npy(BITS + 48), "too predictable.*--format"),
        ("k.npy", npy(np.append(BITS, 9)), "element 1001"),
        ("k.npy", npy(2 * BITS.astype(int) - 1), "neither 0 nor 1"),
        ("k.npy", npy(np.c_[BITS, BITS]), "2 columns.*--column"),
        ("k.npy", npy(np.array([0, 1, 7])), "element 3"),
        ("k.npy", npy(np.ones((2, 2, 2))), "not one row"),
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
        damaged = data[:start] + inserted + data[start + removed :]
        key = interpret_key("k", damaged, chosen, LIMIT).key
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
