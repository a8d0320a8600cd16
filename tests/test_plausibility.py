import base64
import io
import itertools

import numpy as np
import pytest

from common.errors import InputError
from common.keys._counts import count_copies, count_distinct, count_ones, learned_bits
from common.keys.bits import Bits
from common.keys.formats import interpret_key, write_key
from common.keys.plausibility import check_key, doubt


def draw(count, ones=0.5, seed=0):
    return (np.random.default_rng(seed).random(count) < ones).astype(np.uint8)


def saved(save, *arguments):
    save(buffer := io.BytesIO(), *arguments)
    return buffer.getvalue()


def packed(bits):
    return np.packbits(bits).tobytes()


MISTAKES = {
    "savetxt": (lambda k: saved(np.savetxt, k), "format text"),
    "digits": (lambda k: (k + 48).tobytes(), "format text"),
    "utf-16": (lambda k: "\r\n".join(map(str, k)).encode("utf-16"), "format text"),
    "words": (lambda k: str(k.astype(bool).tolist()).encode(), "format text"),
    "float64": (lambda k: k.astype(float).tobytes(), "64-bit numbers"),
    "float32": (lambda k: k.astype(">f4").tobytes(), "32-bit numbers"),
    "int64": (lambda k: k.astype(np.int64).tobytes(), "64-bit numbers"),
    "wide bytes": (lambda k: np.packbits(k).astype(np.int16).tobytes(), "16-bit numbers"),
    "bytes": (lambda k: k.tobytes() + b"\n", "format bytes"),
    "0 and 255": (lambda k: (k * 255).tobytes(), "other encoding"),
    "bit and basis": (lambda k: (k + 2 * k[::-1]).tobytes(), "other encoding"),
    "hex": (lambda k: packed(k).hex().encode(), "format hex"),
    "base64": (lambda k: base64.encodebytes(packed(k)), "base64"),
    "base85": (lambda k: base64.b85encode(packed(k)), "text"),
    "npy": (lambda k: saved(np.save, np.packbits(k)), "format npy"),
    "qcrypto": (lambda k: write_key(Bits.from_array(k), "qcrypto", 0xB0B8C1D2, 0x103), "qcrypto"),
    "padded": (lambda k: packed(k) + bytes(300), "padding"),
    "twice": (lambda k: packed(np.append(k, k ^ draw(len(k), 0.08, 1))), "two copies"),
    "counter": (lambda k: bytes(range(256)) * (len(k) // 256), "repeating"),
}


@pytest.mark.parametrize("count", [1024, 100_000])
@pytest.mark.parametrize("ones", [0.5, 0.57])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_encoding_is_refused_by_name_unless_the_format_is_given(mistake, ones, count):
    encode, looks = MISTAKES[mistake]
    data = encode(draw(count, ones))
    with pytest.raises(InputError, match=f"{looks}.*--format.*`format` key"):
        interpret_key("k.key", data, "auto", 2**27)
    obeyed = interpret_key("k.key", data, "packed-msb", 2**27)
    assert obeyed.key.data == data
    assert looks in obeyed.warnings[0]


@pytest.mark.parametrize("ones", [0.001, 0.03, 0.2, 0.5, 0.57, 0.9, 0.99])
def test_key_of_any_bias_and_length_passes(ones):
    for seed, count in enumerate([*range(1, 300), 1025, 32_768, 32_777, 33_000, 1_360_000]):
        assert doubt(Bits.from_array(draw(count, ones, seed))) is None


def test_key_from_imperfect_detectors_passes():
    correlated = np.bitwise_xor.accumulate(draw(10**6, 0.6))
    drifting = draw(10**6, np.linspace(0.4, 0.7, 10**6))
    for bits in (correlated, drifting):
        assert check_key(Bits.from_array(bits), obey=False) == ()


@pytest.mark.parametrize("bit", [0, 1])
def test_a_constant_key_passes_with_a_warning(bit):
    bits = np.full(1001, bit, np.uint8)
    assert "same" in check_key(Bits.from_array(bits), obey=False)[0]
    bits[-1] ^= 1
    assert check_key(Bits.from_array(bits), obey=False) == ()


def test_the_counts_agree_with_pythons():
    for size in range(1, 70):
        data = packed(draw(8 * size, 0.05, size))
        assert count_ones(data) == int.from_bytes(data).bit_count()
        assert count_distinct(data) == len(set(data))
        for probe in (data[:4], data[-4:], data[-1:], b"\0\0", data + b"x"):
            assert count_copies(data, probe) == data.count(probe)


def test_the_learning_codes_meet_krafts_inequality():
    """The bound on false alarms rests on it."""
    pairs = itertools.combinations_with_replacement(range(256), 2)
    total = sum(len({*pair}) * np.exp2(-np.array(learned_bits(bytes(pair), 1))) for pair in pairs)
    assert total == pytest.approx([1, 1, 1])
