import re

import pytest
import yaml
from conftest import ROOT, run
from hypothesis import given
from hypothesis import strategies as st

from common.config.loader import load_config
from common.errors import ConfigError
from qkd_alice.daemon.config import AliceConfig
from qkd_bob.daemon.config import BobConfig
from qkd_lab.harness.site import amend, write_site


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))[1]


def load(sample, text, encoding="utf-8"):
    path = sample.with_name("edited.yaml")
    path.write_text(text, encoding)
    return load_config(BobConfig, path)


def test_every_problem_is_reported_by_key(site):
    amend(
        site.bob.path,
        {"profile": "slow", "adress": "x", "secret_file": "none"},
        decoder={"threads": True},
    )
    errors = run("qkd-bob", "check-config", "--config", site.bob.path, code=78).stderr
    for key in (
        "links[0].profile",
        "links[0].adress: unknown",
        "links[0].secret_file",
        "decoder.threads",
    ):
        assert key in errors


def test_a_file_saved_on_windows_reads_the_same(sample):
    text = sample.read_text()
    assert load(sample, text.replace("\n", "\r\n"), "utf-16") == load(sample, text)


def test_a_legacy_code_page_is_refused_in_values_and_harmless_in_comments(sample):
    text = sample.read_text()
    assert load(sample, "# Zürich\n" + text, "cp1252") == load(sample, text)
    with pytest.raises(ConfigError, match="line 6 is not UTF-8"):
        load(sample, text.replace("name: link", "name: Zürich"), "cp1252")


def test_yaml_surprises_are_removed(sample):
    text = sample.read_text().replace("name: link", "name: no") + "  prior_qber: 1e-2\nlimits:\n"
    link = load(sample, text).links[0]
    assert (link.name, link.prior_qber) == ("no", 0.01)


@pytest.mark.parametrize(
    ("addition", "complaint"),
    [
        ("version: 1", "'version' appears twice"),
        ("log: {level: [}", "line 13: this is not valid YAML"),
        ("limits: {twin_timeout_seconds: .nan}", "limits.twin_timeout_seconds"),
        ("  authentication: wegman-carter", "need each other"),
        ("  key_pool: bob/inbox\n  authentication: wegman-carter", "named twice"),
    ],
)
def test_mistakes_are_named(sample, addition, complaint):
    with pytest.raises(ConfigError, match=complaint):
        load(sample, sample.read_text() + addition)


def test_a_misplaced_secret_is_not_echoed(sample):
    for addition in (
        "secret: hunter2",
        "secret: 'hunter2",
        "secret: *hunter2",
        "secret: !hunter2 x",
    ):
        with pytest.raises(ConfigError) as caught:
            load(sample, sample.read_text() + addition)
        assert "hunter2" not in str(caught.value)


def test_a_frame_length_without_codes_says_how_to_make_them(sample):
    with pytest.raises(ConfigError, match="build-codes --length 16000"):
        load(sample, sample.read_text() + "codes: {frame_bits: 16000}").codes.catalog()


@given(st.integers(0, 330), st.integers(0, 30), st.text(" \n:-[]{}&*!|>'\"#%?1e.\0é<", max_size=8))
def test_a_mangled_config_loads_or_is_refused(sample, start, removed, inserted):
    text = sample.read_text()
    try:
        assert load(sample, text[:start] + inserted + text[start + removed :]).links
    except ConfigError as error:
        assert "edited.yaml" in str(error)


@pytest.mark.parametrize("name", ["alice.yaml", "bob.yaml", "bob-star.yaml"])
def test_the_examples_are_valid(tmp_path, name):
    text = re.sub(
        "/(etc|run/credentials)/[^ \n]*/", f"{tmp_path}/", (ROOT / "configs" / name).read_text()
    )
    document = yaml.safe_load(text)
    for link in document.get("links") or [document["link"]]:
        (tmp_path / link["secret_file"]).write_text("s" * 64)
    (tmp_path / name).write_text(text)
    run("qkd-" + re.split("[.-]", name)[0], "check-config", "--config", tmp_path / name)


def test_the_reference_lists_every_key():
    page = (ROOT / "docs" / "configuration.md").read_text()
    for config in (AliceConfig, BobConfig):
        schema = config.model_json_schema()
        for section in (schema, *schema["$defs"].values()):
            for key in section["properties"]:
                assert re.search(rf"[`.]{key}[`.]", page), key
