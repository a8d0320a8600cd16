import gzip
import io

import numpy as np
import pytest
from conftest import keys
from hypothesis import given
from hypothesis import strategies as st

from common.codes.catalog import Catalog
from common.codes.matrix_files import parse_codes
from common.errors import InputError
from qkd_bob.engine.schemes.paper import Paper
from qkd_lab.harness.in_memory import InMemoryLink

SHIFTS = np.random.default_rng(1).integers(0, 512, (4, 12))
SHIFTS[np.arange(12) % 4, np.arange(12)] = -1


def expand(shifts, size):
    """As aff3ct does: row k of a block has its 1 in column (k + shift) mod size."""
    eye = np.eye(size, dtype=np.uint8)
    return np.block([[np.roll(eye, s, axis=1) * (s >= 0) for s in row] for row in shifts])


def saved(save, *arrays, **options):
    save(buffer := io.BytesIO(), *arrays, **options)
    return buffer.getvalue()


def qc(shifts, size):
    head = f"{shifts.shape[1]} {len(shifts)} {size}\n\n".encode()
    return head + saved(np.savetxt, shifts, fmt="%d") + b"\n" + b"1 " * shifts.shape[1]


def alist(matrix):
    lists = [[np.flatnonzero(line) + 1 for line in lines] for lines in (matrix.T, matrix)]
    weights = [[len(line) for line in lines] for lines in lists]
    lines = [matrix.shape[::-1], map(max, weights), *weights, *lists[0], *lists[1]]
    return "\n".join(" ".join(map(str, line)) for line in lines).encode()


def sparse(matrix, kind, **changes):
    """With the fields of scipy.sparse.save_npz."""
    outer, inner = np.nonzero(matrix.T if kind == "csc" else matrix)
    fields = {"indices": inner, "indptr": np.append(0, np.bincount(outer).cumsum())}
    fields = {"row": outer, "col": inner} if kind == "coo" else fields
    fields |= {"format": kind.encode(), "shape": matrix.shape, "data": np.ones(len(inner))}
    return saved(np.savez_compressed, **fields | changes)


def dense_of(code):
    matrix = np.zeros((code.checks, code.length), np.uint8)
    matrix[code.entries()] = 1
    return matrix


MATRIX = expand(SHIFTS, 5)
WRITERS = {
    "savetxt": lambda m: saved(np.savetxt, m, header="H"),
    "CSV": lambda m: saved(np.savetxt, m, fmt="%d", delimiter=",").decode().encode("utf-16"),
    "digits": lambda m: saved(np.savetxt, m, fmt="%d", delimiter="", newline="\r\n"),
    "sizes first": lambda m: b"%d %d\n" % m.shape + saved(np.savetxt, m, fmt="%d"),
    "npy": lambda m: saved(np.save, m.astype(bool)),
    "npz": lambda m: saved(np.savez, H=m),
    "gzip": lambda m: gzip.compress(alist(m)),
    **{kind: lambda m, kind=kind: sparse(m, kind) for kind in ("csr", "csc", "coo")},
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("size", [1, 5, 27])
def test_every_format_gives_the_code_that_alist_gives(name, size):
    matrix = expand(SHIFTS, size)
    (code,), (expected,) = parse_codes(WRITERS[name](matrix)), parse_codes(alist(matrix))
    assert (code.name, code.fingerprint) == (expected.name, expected.fingerprint)
    assert np.array_equal(dense_of(code), matrix)


@pytest.mark.parametrize(("size", "lift"), [(27, 1), (16, 16), (48, 16), (96, 32), (256, 64)])
def test_a_qc_file_keeps_its_circulants(size, lift):
    (code,) = parse_codes(qc(SHIFTS, size))
    assert code.lift == lift
    # Within each block, the reader gathers every (size / lift)-th row and column.
    order = np.arange(12 * size).reshape(12, lift, -1).transpose(0, 2, 1).ravel()
    assert np.array_equal(dense_of(code), expand(SHIFTS, size)[order[: 4 * size]][:, order])


def test_a_qc_file_reconciles(tmp_path):
    (tmp_path / "h.qc").write_bytes(qc(SHIFTS, 128))
    alice, bob = keys(20_000, 0.03)
    assert InMemoryLink(Paper, Catalog([tmp_path / "h.qc"])).reconcile(alice, bob).bob_key == alice


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "does not begin as a matrix"),
        (b'% H\n{"rows": 3}', "does not begin as a matrix"),
        (b"%%MatrixMarket matrix coordinate integer general\n3 4 1\n1 1 1\n", "Matrix Market"),
        (b"1 0 1 1\n0 1 2 1\n", "line 2"),
        (b"1 0 1 1\n\n0 1 1\n", "line 3"),
        (b"1 0 1 1\n0 0 1 1\n", "column 2 of the matrix holds no 1"),
        (WRITERS["digits"](MATRIX.T), "transposed"),
        (b"3 1 16\n1 -2 3\n", "line 2"),
        (b"4 2 16\n1 2 3 4\n", "ends after 1 of its 2"),
        (b"4 1 16\n1 2 3 4\n5 6 7 8\n", "line 3: there is more"),
        (b"2 1 999999999\n0 0\n", "limit"),
        (sparse(MATRIX, "bsr"), "tocsr"),
        (sparse(MATRIX, "csr", indptr=[0, 10**12]), "index pointers"),
        (sparse(MATRIX, "coo", shape=(10, 60)), "outside"),
        (sparse(MATRIX, "coo", shape=(10, 10**12)), "limit"),
        (sparse(MATRIX, "csr", data=np.full(MATRIX.sum(), 2)), "0 and 1"),
        (sparse(MATRIX, "csr")[:-9], "not a whole .npz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_the_formats(data, complaint):
    with pytest.raises(InputError, match=rf"{complaint}.*alist, dense.*\.npz.*\.qc"):
        parse_codes(data)


@given(
    st.sampled_from([qc(SHIFTS, 16), *(write(MATRIX) for write in WRITERS.values())]),
    st.integers(0, 300),
    st.integers(0, 9),
    st.text("0129 \n#-.x", max_size=4),
)
def test_a_damaged_file_loads_or_gives_a_clear_error(data, start, removed, inserted):
    try:
        (code,) = parse_codes(data[:start] + inserted.encode() + data[start + removed :])
    except InputError as error:
        assert "formats read" in str(error)
    else:
        assert 0 < code.rate < 1
