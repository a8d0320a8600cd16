import dataclasses
import json
import random

import numpy as np
import pytest
from click.testing import CliRunner
from conftest import keys
from hypothesis import given
from hypothesis import strategies as st

import qkd_reconcile as qkd
from common.keys.formats import FORMATS, write_key
from common.limits import MAX_BLOCK_BITS
from qkd_lab.cli import main


def digits(bits):
    return "".join(map(str, bits))


def reference(key, length, seed):
    n, drawn = len(key), "".join(f"{byte:08b}" for byte in seed)
    a = int(drawn[: n - 1] + "1", 2)
    b = int("0" + drawn[n - 1 : 2 * n - length - 1], 2)
    return f"{(a * int(key, 2) + b) % 2**n:0{n}b}"[:length]


@given(st.integers(1, 3000), st.randoms(use_true_random=True))
def test_the_hash_equals_a_plain_reference(bits, chance):
    key, length = f"{chance.getrandbits(bits):0{bits}b}", chance.randint(1, bits)
    seed = chance.randbytes(-(-2 * bits // 8))
    assert digits(qkd.amplify(key, length, seed)) == reference(key, length, seed)


@pytest.mark.parametrize(("n", "m"), [(n, m) for n in range(1, 6) for m in range(1, n + 1)])
def test_no_two_keys_collide_for_more_than_their_share_of_all_seeds(n, m):
    seeds = [bytes([value]) for value in range(256)]
    hashes = np.array(
        [
            [int(digits(qkd.amplify(f"{key:0{n}b}", m, seed)), 2) for seed in seeds]
            for key in range(2**n)
        ]
    )
    collisions = (hashes[:, None] == hashes[None, :]).sum(axis=2)
    assert collisions[~np.eye(2**n, dtype=bool)].max() <= len(seeds) / 2**m


@pytest.mark.slow
def test_the_hash_is_exact_at_the_largest_block():
    # This key is 2ⁿ - 2ʲ - 1, so that the product needs only a shift.
    n, m, j = MAX_BLOCK_BITS, MAX_BLOCK_BITS // 2, 12_345_677
    key = np.ones(n, np.uint8)
    key[n - 1 - j] = 0
    seed = random.Random(1).randbytes(n // 4)
    drawn = int.from_bytes(seed) >> (m + 1)
    a, b = drawn >> (n - m) << 1 | 1, drawn & ((1 << n - m) - 1)
    expected = ((b - (a << j) - a) & ((1 << n) - 1)) >> (n - m)
    assert np.packbits(qkd.amplify(key, m, seed)).tobytes() == expected.to_bytes(m // 8)


SEED = random.Random(0).randbytes(5001)


@pytest.mark.parametrize(
    ("length", "seed"),
    [
        *((length, SEED) for length in (0, -1, 4001, 10.0, True, None)),
        *((100, seed) for seed in (SEED[:900], bytes(1000), b"\xff" * 1000, SEED.hex(), 7)),
        (100, SEED.hex().encode()),
        (100, bytes(byte & 1 for byte in SEED)),
        (100, bytes(500) + SEED * 200),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_length_or_seed_that_cannot_be_right_is_refused(length, seed):
    with pytest.raises(qkd.InputError, match=r"(length|seed): expected"):
        qkd.amplify("10" * 2000, length, seed)


@pytest.mark.parametrize(
    "seed", [SEED[:32] * 32, SEED[:437] * 2, b"\xaa" * 1000], ids=lambda seed: str(len(seed))
)
def test_a_balanced_seed_with_a_pattern_is_warned_of(seed):
    with pytest.warns(UserWarning, match="follow a pattern"):
        qkd.amplify("10" * 2000, 1007, seed)


def test_the_length_follows_the_leftover_hash_lemma():
    result = qkd.reconcile(*(key.to_array() for key in keys(10_000, 0.02)))
    assert qkd.secret_length(result, 0.75, 2**-40) == 7500 - result.leaked_bits - 80
    assert qkd.secret_length(result, 0.1) == 0
    with pytest.raises(qkd.InputError, match="nothing secret is left"):
        qkd.amplify(result.key, 0, SEED)
    partial = dataclasses.replace(result, key=result.key[:9000], dropped=[(9000, 10_000)])
    assert qkd.secret_length(partial, 0.75, 2**-40) == 7500 - 1000 - result.leaked_bits - 80
    for entropy, epsilon in [(1.1, 1e-9), (0, 1e-9), (np.nan, 1e-9), ("1", 1e-9), (1, 0), (1, 1)]:
        with pytest.raises(qkd.InputError, match="expected a number"):
            qkd.secret_length(result, entropy, epsilon)


def test_the_command_amplifies_an_outbox_and_refuses_what_cannot_be_right(site):
    pair = keys(20_001, 0.02)
    site.start().drop("block", pair)
    report = site.reports("block")[0]
    hers, his = (daemon.links[0].outbox / "block.json" for daemon in site.daemons)
    seed, out = site.folder / "seed", site.folder / "secret"
    seed.write_bytes(SEED)

    def amplify(path, *changes):
        arguments = [path, "--entropy", 0.6, "--seed", seed, "--out", out, *changes]
        return CliRunner().invoke(main, ["amplify", *map(str, arguments)])

    def refuses(cause, *changes):
        done = amplify(hers, *changes)
        assert done.exit_code and cause in done.stderr
        assert not out.exists()

    length = int((12_000.6 - report["leaked_bits"] - 79.73) // 8 * 8)
    for path in (hers, his):
        assert amplify(path).exit_code == 0
        assert digits(qkd.read_key(out, "packed-msb")) == reference(
            digits(pair[0].to_array()), length, SEED
        )
        secret = out.read_bytes()
        assert out.stat().st_mode & 0o777 == 0o600
        assert "never overwritten" in amplify(path).stderr
        out.unlink()

    for chosen in set(FORMATS) - {"auto"}:
        his.with_suffix(".key").write_bytes(write_key(pair[0], chosen))
        his.write_text(json.dumps(report | {"key_format": chosen}), "utf-16")
        assert amplify(his).exit_code == 0
        assert out.read_bytes() == secret
        out.unlink()

    refuses("cannot be written", "--out", out / "nowhere")
    refuses("at most 1", "--entropy", 1.1)
    refuses("nothing secret", "--entropy", 0.1)
    refuses("independent", "--seed", hers.with_suffix(".key"))
    for cause, change in {
        "has no key": {"status": "failed"},
        "sum of the parts": {"leaked_bits": 5},
        "do not add up": {"reconciled_bits": 20_000},
        "its report says": {"reconciled_bits": 8000, "sifted_bits": 8000},
        "version": {"version": 2},
    }.items():
        hers.write_text(json.dumps(report | change))
        refuses(cause)
    hers.write_text(json.dumps(report))
    seed.write_bytes(bytes(5001))
    refuses("uniformly random")
    seed.write_bytes(SEED[:32] * 160)
    refuses("follow a pattern")
    hers.with_suffix(".key").write_bytes(bytes(2501))
    refuses("no secret")
