import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.keys.decoy import WeakDecoy, parse_decoy, read_decoy_text
from common.limits import MAX_DECOY_BYTES

WEAK = {"bits": [4100, 4080], "errors": [83, 91]}
ONE_DECOY = {
    "signal": {"intensity": 0.3, "sent": 3.5e8, "detected": 1360000},
    "weak": {"intensity": 0.09, "sent": 1.75e8, "detected": 205000},
}
PULSES = ONE_DECOY | {"vacuum": {"intensity": 0.003, "sent": 1.75e8, "detected": 7180}}


def parse(**sections):
    return parse_decoy(json.dumps(sections))


def test_stretches_are_mapped_onto_frames():
    decoy = WeakDecoy(bits=[100, 100, 100, 0], errors=[1, 3, 8, 0])
    assert [decoy.qber(0, 0.5), decoy.qber(0.5, 0.6), decoy.qber(0.75, 1)] == [0.02, 0.08, None]


def test_sound_data_round_trips_with_no_fault():
    decoy = parse(version=1, weak_decoy=WEAK, pulses=PULSES)
    assert decoy.pulses.vacuum.detected == 7180
    assert decoy.faults == parse_decoy("").faults == ()
    assert parse_decoy(decoy.model_dump_json()) == decoy


@pytest.mark.parametrize("pulses", [ONE_DECOY, ONE_DECOY | {"vacuum": None}])
def test_one_decoy_data_still_guides_the_qber(pulses):
    decoy = parse(weak_decoy=WEAK, pulses=pulses)
    assert (decoy.weak_decoy, decoy.pulses) == (WeakDecoy(**WEAK), None)
    (fault,) = decoy.faults
    assert "not estimated" in fault and "secret key" in fault and "one-decoy" in fault


def test_a_fault_costs_only_its_section():
    decoy = parse(weak_decoy={"bits": [5], "errors": [6]}, pulses=PULSES, operator="north")
    assert decoy.pulses and not decoy.weak_decoy
    assert "more errors than bits" in decoy.faults[0]
    assert "'operator'" in decoy.faults[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "it is empty"),
        ("{", "not JSON"),
        ("[" * 10**5, "not JSON"),
        ("[]", "not a JSON object"),
        ('{"version": 2}', "version"),
        ('{"weak_decoy": {"bits": [NaN], "errors": [1]}}', "bits[0]"),
        (" " * (MAX_DECOY_BYTES + 1), "the limit is"),
    ],
    ids=range(7),
)
def test_an_unusable_file_becomes_a_fault(tmp_path, text, cause):
    (tmp_path / "k.decoy.json").write_text(text)
    (fault,) = parse_decoy(read_decoy_text(tmp_path / "k.decoy.json")).faults
    assert cause in fault


NAMES = st.sampled_from([*WEAK, *PULSES, "weak_decoy", "pulses", "version", "faults", "sent"])
VALUES = st.none() | st.floats() | st.integers() | st.text(max_size=3)


@given(st.recursive(VALUES, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner)))
def test_no_json_raises(value):
    decoy = parse_decoy(json.dumps(value))
    assert decoy.faults or isinstance(value, dict)
