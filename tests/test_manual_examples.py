import doctest
import runpy

import pytest
from conftest import ROOT

import qkd_reconcile


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_a_pages_examples_give_what_it_shows(page):
    failed, tried = doctest.testfile(str(ROOT / page), module_relative=False, encoding="utf-8")
    assert tried and not failed


@pytest.mark.parametrize("module", [qkd_reconcile, qkd_reconcile.interactive])
def test_a_docstrings_examples_give_what_it_shows(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


def test_the_example_ends_with_equal_secrets(capsys):
    runpy.run_path(ROOT / "examples/arrays_to_secret.py")
    assert capsys.readouterr().out.endswith("bits, equal\n")
