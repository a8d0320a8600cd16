import hashlib
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.codes._word import CodeWord
from common.codes.alist import parse_alist
from common.codes.archive import parse_archive, write_archive
from common.codes.catalog import Catalog
from common.codes.shuffle import shuffle
from common.errors import InputError
from qkd_bob.engine.schemes.tuning import EFFICIENT
from qkd_lab.construction.plain import build_plain
from qkd_lab.construction.search import try_code
from qkd_lab.construction.shipped import nested_family, paper_pool

HAMMING = """7 3
3 4
1 1 2 1 2 2 3
4 4 4
1 0 0
2 0 0
1 2 0
3 0 0
1 3 0
2 3 0
1 2 3
1 3 5 7
2 3 6 7
4 5 6 7
"""


def test_the_pool_has_nine_rates_of_32000_bits(catalog):
    assert [round(code.rate, 2) for code in catalog.pool] == [r / 100 for r in range(50, 95, 5)]
    assert {code.length for code in catalog.pool} == {32_000}
    assert catalog.subblock_bits == 27_200
    assert (catalog.pool[0].threshold, catalog.pool[-1].threshold) == (0.1071, 0.0109)


@pytest.mark.parametrize(
    "family", ["paper", "fast", pytest.param("efficient", marks=pytest.mark.slow)]
)
def test_the_shipped_codes_are_what_the_construction_gives(catalog, family):
    built = paper_pool() if family == "paper" else nested_family(family)
    shipped = catalog.pool if family == "paper" else catalog.nested[family]
    assert {c.name: c.fingerprint for c in built} == {c.name: c.fingerprint for c in shipped}


def test_another_seed_gives_another_code():
    assert build_plain(0.7, 3200, 16, 1).fingerprint != build_plain(0.7, 3200, 16, 2).fingerprint


def test_untainted_positions_share_no_check(catalog):
    for code in catalog.pool:
        checks, positions = code.entries()
        touched = checks[np.isin(positions, code.puncture_order[: code.untainted])]
        assert len(touched) == len(set(touched.tolist()))
        assert code.untainted > code.checks / 3


def test_punctured_columns_are_independent_so_each_hides_one_parity():
    code = build_plain(0.8, 1600, 16, 1)
    matrix = np.zeros((code.checks, code.length), bool)
    matrix[code.entries()] = True
    columns = matrix[:, code.puncture_order].T.copy()
    assert len(columns) > code.untainted
    for index, column in enumerate(columns):
        assert column.any()
        later = columns[index + 1 :]
        later[later[:, column.argmax()]] ^= column


def test_parities_equal_the_matrix_product(catalog):
    code, dice = catalog.pool[4], np.random.default_rng(1)
    layout = catalog.layout(code, 20_001, 333)
    key, noise = dice.integers(0, 2, 20_004, np.uint8), dice.integers(0, 2, 338, np.uint8)
    word = np.concatenate([key[3:], noise[5:], [0]])[layout.sources]
    checks, positions = code.entries()
    expected = np.bincount(checks, word[positions]).astype(int) % 2
    encoded = CodeWord(layout, np.packbits(key).tobytes(), 3, np.packbits(noise).tobytes(), 5)
    parities = np.frombuffer(encoded.next_parities(code.rows), np.uint8)
    assert np.array_equal(np.unpackbits(parities, bitorder="little"), expected)


@pytest.mark.parametrize(
    ("length", "shortened"), [(54_400, 0), (54_400, 901), (9600, 2), (1696, 0)]
)
def test_a_layout_in_runs_puts_each_bit_at_its_position(catalog, length, shortened):
    code = next(code for code in catalog.nested["fast"] if code.length == length)
    layout = catalog.layout(code, length - shortened, 0)
    key = np.random.default_rng(1).integers(0, 2, layout.payload + 3, np.uint8)
    word = CodeWord(layout, np.packbits(key).tobytes(), 3, b"")
    picked = word.pick(np.arange(length, dtype="<u4").tobytes())
    assert layout.is_in_runs.any()
    assert picked == np.packbits(np.append(key[3:], 0)[layout.sources]).tobytes()


def test_parities_are_those_of_protocol_version_1(catalog):
    key, digest = hashlib.shake_128(b"key").digest(7000), hashlib.sha256()
    for code in catalog.by_name.values():
        layout = catalog.layout(code, code.length * 4 // 5, code.untainted // 4)
        digest.update(CodeWord(layout, key, 0, key[::-1]).next_parities(code.rows))
    assert digest.hexdigest()[:16] == "06ef1439bf79b55b"


def test_the_shuffle_is_the_one_that_the_protocol_page_describes():
    state = [5489]
    for i in range(1, 624):
        state.append((1812433253 * (state[-1] ^ state[-1] >> 30) + i) % 2**32)
    twister = random.Random()
    twister.setstate((3, (*state, 624), None))
    order = list(range(32_000))
    for i in reversed(range(1, len(order))):
        while (j := twister.getrandbits(32) % 2 ** i.bit_length()) > i:
            pass
        order[i], order[j] = order[j], order[i]
    assert shuffle(32_000, 5489).tolist() == order
    assert shuffle(10, 5489).tolist() == [4, 9, 0, 7, 8, 3, 2, 1, 5, 6]


def test_the_search_scores_a_fitting_code_above_an_unfitting_one(catalog):
    longest = [code for code in catalog.nested["efficient"] if code.length == 54_400]
    fitting = min(longest, key=lambda code: abs(code.design_rows - 240))
    good, bad = (try_code(code, 0.05, EFFICIENT, 4, 1) for code in (fitting, longest[0]))
    assert good.f_ec < 1.12 < bad.f_ec
    assert good.wrong_words == 0


def test_an_archive_round_trips_and_a_damaged_one_is_refused(tmp_path):
    code = build_plain(0.6, 3200, 32, 1)
    write_archive(tmp_path / "codes.npz", [code])
    data = (tmp_path / "codes.npz").read_bytes()
    assert parse_archive(data)[0].fingerprint == code.fingerprint
    with pytest.raises(InputError, match="not a whole"):
        parse_archive(data[:500])


def test_an_alist_loads_with_comments_and_without_padding():
    loose = "# Hamming\n\n" + HAMMING.replace(" 0", "").replace(" ", "\t")
    code = parse_alist(loose)
    assert (code.length, code.checks) == (7, 3)
    assert code.fingerprint == parse_alist(HAMMING).fingerprint


@pytest.mark.parametrize(
    ("line", "text"),
    [(1, "3 7"), (3, "1 1 2"), (5, "x"), (6, "9"), (7, "1 1"), (13, "1 3 6 7"), (15, "1")],
)
def test_a_malformed_alist_names_its_line(line, text):
    lines = HAMMING.split("\n")
    lines[line - 1] = text
    with pytest.raises(InputError, match=f"^line {line}:"):
        parse_alist("\n".join(lines))


@given(st.integers(0, len(HAMMING)), st.integers(0, 9), st.text("0123456789 \n#-x", max_size=9))
def test_a_mutated_alist_loads_or_names_a_line(start, removed, inserted):
    try:
        assert parse_alist(HAMMING[:start] + inserted + HAMMING[start + removed :]).length == 7
    except InputError as error:
        assert str(error).startswith("line ")


def test_a_pool_of_mixed_lengths_is_refused(tmp_path):
    (tmp_path / "small.alist").write_text(HAMMING)
    write_archive(tmp_path / "large.npz", [build_plain(0.6, 3200, 32, 1)])
    with pytest.raises(InputError, match="mixes frame lengths"):
        Catalog([tmp_path / "small.alist", tmp_path / "large.npz"])
