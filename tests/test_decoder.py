import dataclasses
import math
import tracemalloc

import numpy as np
import pytest

from common.codes.code import Code
from common.folding.design import Design, grown_code
from common.keys.entropy import binary_entropy, log_likelihood_ratio
from qkd_bob.decoder import LLR_UNIT, MESSAGE_LIMIT, Decoder, Evidence, available_kernels
from qkd_bob.engine.schemes.tuning import channel_belief
from qkd_lab.construction.plain import build_plain
from qkd_lab.harness.error_pattern import ErrorPattern

RULES = {"scaled": 12.5, "corrected": 0}


def pattern_for(catalog, code, qber, seed, rows=None, payload=None, punctured=0):
    dice = np.random.default_rng(seed)
    layout = catalog.layout(code, payload or code.length - punctured, punctured)
    errors = (dice.random(layout.payload) < qber).astype(np.uint8)
    pattern = ErrorPattern(layout, errors, dice.bytes(punctured))
    pattern.disclose_rows(rows or code.rows)
    return pattern, errors, layout


def as_words(bits, lift):
    return (bits.reshape(-1, lift).astype(np.uint64) << np.arange(lift, dtype=np.uint64)).sum(1)


def unstructured(code):
    checks, positions = code.entries()
    order = np.argsort(checks, kind="stable")
    ends = np.cumsum(np.bincount(checks)).astype(np.uint32)
    return Code("flat", 1, code.length, positions[order], np.zeros(len(order), np.uint8), ends)


def reference_decode(code, word, qber, scale_step, iterations):
    """Layered Min-Sum in floating point, one check at a time, with the exact correction."""
    checks, positions = code.entries()
    rows = [positions[checks == check] for check in range(code.checks)]
    syndrome = [word[row].sum() % 2 for row in rows]
    beliefs = np.full(code.length, log_likelihood_ratio(qber))
    messages = [np.zeros(len(row)) for row in rows]
    for iteration in range(1, iterations + 1):
        for row, parity, message in zip(rows, syndrome, messages, strict=True):
            incoming = beliefs[row] - message
            others = np.where(np.eye(len(row), dtype=bool), 30, np.abs(incoming))
            if scale_step:
                size = others.min(axis=1) * (1 - 2.0 ** -math.ceil(iteration / scale_step))
            else:
                size = 2 * np.arctanh(np.tanh(others / 2).prod(axis=1).clip(0, 1 - 1e-12))
            signs = np.where(incoming < 0, -1, 1)
            message[:] = size * signs * signs.prod() * (-1) ** int(parity)
            beliefs[row] = incoming + message
        if [(beliefs[row] < 0).sum() % 2 for row in rows] == syndrome:
            break
    return np.flatnonzero(beliefs < 0).astype(np.uint32), iteration


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("rule", RULES)
def test_a_kernel_agrees_with_floating_point(catalog, kernel, rule):
    code, decoder, ours, theirs = build_plain(0.55, 1600, 16, 1), Decoder(kernel), 0, 0
    for seed in range(4):
        pattern, errors, layout = pattern_for(catalog, code, 0.045, seed)
        expected, reference_iterations = reference_decode(
            code, errors[layout.sources], 0.045, RULES[rule], 50
        )
        decoder.reset(pattern.evidence, log_likelihood_ratio(0.045))
        iterations, unsatisfied = decoder.run(50, 50, RULES[rule])
        assert unsatisfied == 0
        assert pattern.is_at(expected)
        assert np.array_equal(decoder.errors(), expected)
        ours, theirs = ours + iterations, theirs + reference_iterations
    assert ours == pytest.approx(theirs, rel=0.25)


@pytest.mark.parametrize(("rows", "qber"), [(76, 0.17), (40, 0.05)], ids=["light", "heavy"])
def test_the_rule_is_as_quick_as_belief_propagation(catalog, rows, qber):
    code = grown_code(Design(16, 100, rows, rows * 3 // 4, 5, 6, 8, 12))
    decoder, ours, theirs = Decoder(available_kernels()[0]), 0, 0
    for seed in range(2):
        pattern, errors, layout = pattern_for(catalog, code, qber, seed, rows=rows)
        decoder.reset(pattern.evidence, log_likelihood_ratio(qber))
        iterations, unsatisfied = decoder.run(50, 50)
        assert unsatisfied == 0
        unsplit = dataclasses.replace(code, row_end=code.row_end[:rows])
        ours += iterations
        theirs += reference_decode(unsplit, errors[layout.sources], qber, 0, 50)[1]
    assert ours <= theirs + 2


@pytest.mark.parametrize("kernel", available_kernels()[:-1])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("length", [54_400, 13_600, 3392, "light", "punctured", "unstructured"])
def test_the_kernels_are_identical_under_noise(catalog, kernel, rule, length):
    qber = 0.045
    if length == "punctured":
        code, shape = catalog.pool[6], {"payload": 27_200, "punctured": 2000}
    elif length == "light":  # rows split down to a few edges
        code = max(catalog.nested["fast"], key=lambda code: (code.length, code.design_rows))
        shape, qber = {}, 0.25
    elif length == "unstructured":
        code, shape = unstructured(build_plain(0.8, 1600, 16, 1)), {}
    else:
        codes = [code for code in catalog.nested["efficient"] if code.length == length]
        code = codes[len(codes) * 2 // 3]
        # Merged rows hold some columns twice.
        shape = {"rows": code.design_rows * 2 // 3, "payload": length - 100}

    def history(kernel):
        pattern, _, _ = pattern_for(catalog, code, qber, 3, **shape)
        decoder = Decoder(kernel)
        decoder.reset(pattern.evidence, 3.0)
        for _ in range(6):
            yield decoder.run(5, 5, RULES[rule]), decoder.errors().tolist()
            yield (named := decoder.least_reliable(code.length // 100)).tolist()
            pattern.disclose_bits(named)
            pattern.disclose_rows(min(code.design_rows // 8, code.rows - pattern.evidence.rows))

    fast, portable = list(history(kernel)), list(history("portable"))
    assert fast == portable
    assert fast[0][0][1] > 0  # it did not decode at once


def test_splitting_rows_rescues_a_frame_without_a_restart(catalog):
    code = next(code for code in catalog.nested["efficient"] if code.design_rows > 100)
    pattern, _, _ = pattern_for(catalog, code, 0.04, 1, rows=code.design_rows)
    decoder = Decoder(available_kernels()[0])
    decoder.reset(pattern.evidence, channel_belief(0.04))
    assert decoder.run(50, 3)[1] > 0
    pattern.disclose_rows(round(1.4 * code.columns * binary_entropy(0.04)) - code.design_rows)
    assert decoder.run(50, 5)[1] == 0
    assert pattern.is_at(decoder.errors())


def test_heavy_checks_still_speak_when_the_prior_is_too_weak(catalog):
    code = next(code for code in catalog.nested["efficient"] if code.design_rows > 110)
    pattern, _, _ = pattern_for(catalog, code, 0.014, 1, rows=code.design_rows)
    decoder = Decoder(available_kernels()[0])
    decoder.reset(pattern.evidence, log_likelihood_ratio(0.03))
    assert decoder.run(100, 10)[1] < 10


@pytest.mark.parametrize("lift", [16, 32, 64])
def test_each_bits_own_prior_solves_what_one_prior_cannot(lift):
    code, dice = build_plain(0.55, 6400, lift, 1), np.random.default_rng(lift)
    payload, decoder = code.length - 100, Decoder(available_kernels()[0])
    doubtful = dice.random(code.length) < 0.35
    errors = (doubtful & (dice.random(code.length) < 0.3)).astype(np.uint8)
    errors[payload:] = 0
    checks, positions = code.entries()
    syndrome = np.bincount(checks, errors[positions]).astype(np.uint8) % 2
    evidence = Evidence.of_payload(code, payload)
    evidence.add_syndrome(as_words(syndrome, lift))
    decoder.reset(evidence, log_likelihood_ratio(errors.mean()))
    assert decoder.run(50, 5)[1] > 0
    weak = round(LLR_UNIT * log_likelihood_ratio(0.3))
    decoder.reset(evidence, np.where(doubtful, weak, MESSAGE_LIMIT).astype(np.int8))
    assert decoder.run(50, 5)[1] == 0
    assert np.array_equal(decoder.errors(), np.flatnonzero(errors))


def test_known_bits_are_never_named(catalog):
    code = catalog.nested["fast"][-1]
    pattern, _, layout = pattern_for(catalog, code, 0.3, 1, rows=10, payload=200)
    decoder, named = Decoder(available_kernels()[0]), []
    decoder.reset(pattern.evidence, 1.0)
    for _ in range(3):
        decoder.run(2, 2)
        pattern.disclose_bits(positions := decoder.least_reliable(15))
        named += positions.tolist()
    assert len(set(named)) == len(named) > 0
    assert layout.sources[named].max() < 200


def test_decoding_a_frame_allocates_nothing_of_its_size(catalog):
    patterns = [pattern_for(catalog, code, 0.005, 1)[0] for code in catalog.pool]
    decoder = Decoder(available_kernels()[0])
    for pattern in patterns:  # the workspace grows to fit
        decoder.reset(pattern.evidence, 4.0)
    tracemalloc.start()
    for pattern in patterns:
        decoder.reset(pattern.evidence, 4.0)
        decoder.run(30, 30)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4000


def test_misuse_is_an_error_not_a_crash(catalog):
    with pytest.raises(ValueError, match="cannot run"):
        Decoder("abacus")
    with pytest.raises(RuntimeError, match="no frame"):
        Decoder("portable").run(1, 1)
    pattern, _, _ = pattern_for(catalog, catalog.pool[0], 0.01, 1)
    with pytest.raises(ValueError, match="more rows"):
        pattern.evidence.add_parities(1, bytes(8), bytes(8))
    with pytest.raises(ValueError, match="outside"):
        pattern.evidence.add_bits(b"\xff" * 4, b"\0", b"\0")
