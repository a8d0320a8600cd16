import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.errors import InputError
from common.keys.decoy import PulseCounts, Pulses
from common.keys.entropy import binary_entropy
from qkd_bob.engine.secret_key import estimate_secret_key
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks, wandering_qber
from qkd_lab.simulation.trace import read_trace

BITS = 1_360_000


def expected_counts(hardware):
    pulses = BITS / hardware.gain(hardware.signal) / hardware.signal.share
    states = {name: getattr(hardware, name) for name in ("signal", "weak", "vacuum")}
    return PulseCounts(
        **{
            name: Pulses(
                intensity=state.intensity,
                sent=pulses * state.share,
                detected=pulses * state.share * hardware.gain(state),
            )
            for name, state in states.items()
        }
    )


@pytest.mark.parametrize(
    ("loss", "qber", "share", "single_qber", "length"),
    [
        (0, 0.02003, 0.7118, 0.0281, 567_331),
        (20, 0.02245, 0.6918, 0.0312, 509_706),
        (30, 0.04342, 0.6644, 0.0412, 276_314),
    ],
)
def test_the_secret_key_matches_independent_figures(loss, qber, share, single_qber, length):
    hardware = Hardware(loss)
    exact = hardware.qber(hardware.signal)
    leak = 1.15 * BITS * binary_entropy(exact)
    estimate = estimate_secret_key(expected_counts(hardware), BITS, BITS, exact, leak)
    assert exact == pytest.approx(qber, abs=5e-6)
    assert estimate[:2] == pytest.approx((share, single_qber), abs=5e-5)
    assert estimate.secret_bits == pytest.approx(length, abs=1)


@given(*[st.floats(0, 1)] * 4, st.floats(1, 1e15), st.integers(0, BITS))
def test_any_counts_give_a_bounded_estimate(signal, weak, vacuum, qber, sent, verified):
    gains = {"signal": (0.3, signal), "weak": (0.09, weak), "vacuum": (0.003, vacuum)}
    pulses = PulseCounts(
        **{n: Pulses(intensity=x, sent=sent, detected=sent * q) for n, (x, q) in gains.items()}
    )
    assert 0 <= estimate_secret_key(pulses, BITS, verified, qber, 0).secret_bits <= verified


def test_a_block_has_the_models_errors_and_decoys():
    block = next(simulate_blocks(Hardware(20), itertools.repeat(0.03), 1, asymmetry=2))
    alice, bob = block.alice.to_array(), block.bob.to_array()
    assert np.mean(alice != bob) == pytest.approx(0.03, rel=0.02)
    assert np.sum(alice > bob) / np.sum(alice < bob) == pytest.approx(2, rel=0.05)
    assert np.mean(block.decoy.weak_decoy.bits) == pytest.approx(4100, rel=0.02)
    assert 0.03 < block.decoy.weak_decoy.qber() < 0.04
    assert next(simulate_blocks(Hardware(20), itertools.repeat(0.03), 1, asymmetry=2)) == block


def test_dead_time_caps_the_rate():
    assert (
        Hardware(0).sifted_bits_a_second
        < 1 / 5e-6 / 2
        < Hardware(0, dead_seconds=0).sifted_bits_a_second
    )


def test_drift_and_bursts():
    drifting = np.fromiter(wandering_qber(0.02, 0.2, 0, 1), float, 20_000)
    bursting = np.fromiter(wandering_qber(0.02, 0, 0.01, 1), float, 20_000)
    assert np.log(drifting).std() == pytest.approx(0.2, rel=0.2)
    assert np.mean(bursting > 0.025) == pytest.approx(0.03, rel=0.3)


@pytest.mark.parametrize(
    "text",
    [
        "frame,e_mu\n1,0.012\n2,0.03\n",
        "Run 7, May 2024\n\nframe;QBER\r\n1;0,012\r\n2;0,03\r\n;\r\n",
        "time\tQBER (%)\tloss\n10:00\t1.2\t3.5\n10:01\t3\t3.5\n",
        'frame,qber\n1,"1,2 %"\n2,"3 %"\n',
        "0,012\n0,03\n",
        "qber\n1.2e-2\n.03",
        ",qber\n0,0.012\n1,0.03\n",
        ",0\n0,0.012\n1,0.03\n",
        "\tloss\tqber\n0\t0.2\t0.012\n1\t0.2\t0.03\n",
        '"","loss","qber"\n"1",0.2,0.012\n"2",0.2,0.03\n',
        '"loss" "qber"\n"1" 0.2 0.012\n"2" 0.2 0.03\n',
        "frame,qber\n1,0.012\n2,0.03\nTotal,0.042\nMean,0.021\n",
        "sep=;\n;qber\n1;0,012\n2;0,03\nGesamt;0,042\n",
        "qber\n0.012\n0.03\nTotal: 0.042\n",
        "# comment\n1 0.012\n2 0.03",
    ],
)
def test_a_trace_as_people_save_it(tmp_path, text):
    (tmp_path / "trace.csv").write_text(text, "utf-8-sig")
    assert read_trace(tmp_path / "trace.csv") == pytest.approx([0.012, 0.03])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("qber\n0.4\n1.2\n", "line 3.*--trace-unit percent"),
        ("a,b\n0.1,0.2\n", "--trace-column"),
        ("frame,qber\n1,0.01\n2,n/a\n", "line 3"),
        ("frame,qber\n1,0,012\n2,0,03\n", "line 2.*more cells"),
        ("frame,qber\n1,0.01\n2,0.02\nИтого,0.03\n", "line 4"),
        ("frame,qber\n1,0.01\n2,0.02\n,0.03\n", "line 4"),
        ("", "no numbers"),
    ],
)
def test_a_doubtful_trace_is_refused(tmp_path, text, complaint):
    (tmp_path / "trace.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_trace(tmp_path / "trace.csv")


@given(st.text('01.,;%e"\n\t q-\0', max_size=30))
def test_any_text_gives_error_rates_or_a_clear_error(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text(text)
    try:
        assert all(0 <= qber <= 1 for qber in read_trace(path))
    except InputError as error:
        assert "any.csv" in str(error)
