"""Reconcile QKD keys held in arrays, and amplify the result. docs/library.md is the manual.

>>> import qkd_reconcile as qkd
>>> qkd.reconcile("1011001110001011", "1011001010001011").key
array([1, 0, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1, 1], dtype=uint8)
"""

from common.errors import QkdError
from qkd_reconcile.amplification import amplify, secret_length
from qkd_reconcile.errors import InputError, MessageError, ReconciliationError
from qkd_reconcile.files import read_key
from qkd_reconcile.interactive import Alice, Bob, reconcile
from qkd_reconcile.one_way import apply_dropped, decode, encode
from qkd_reconcile.result import Result

__all__ = [
    "Alice",
    "Bob",
    "InputError",
    "MessageError",
    "QkdError",
    "ReconciliationError",
    "Result",
    "amplify",
    "apply_dropped",
    "decode",
    "encode",
    "read_key",
    "reconcile",
    "secret_length",
]
