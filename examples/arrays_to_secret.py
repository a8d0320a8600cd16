"""From two simulated sifted keys to one secret, in each of the library's three ways.

They are alternatives: real key goes through one of them, once.
"""

import os

import numpy as np

import qkd_reconcile as qkd

random = np.random.default_rng()
alice_bits = random.integers(0, 2, 1_000_000)
bob_bits = alice_bits ^ (random.random(len(alice_bits)) < 0.02)

# Both sides in this process.
r = qkd.reconcile(alice_bits, bob_bits)
print(f"Together: {len(r.errors):,} errors corrected, {r.leaked_bits:,} bits leaked")

# Over your own channel, which you must authenticate.
alice, bob = qkd.Alice(alice_bits), qkd.Bob(bob_bits)
while (request := bob.request()) is not None:
    bob.receive(alice.answer(request))
print(f"In rounds: {bob.result.round_trips} round trips, f_ec = {bob.result.f_ec:.3f}")

# With one message.
message = qkd.encode(alice_bits, qber=0.02)
r = qkd.decode(bob_bits, message)
print(f"One-way: {len(message):,} bytes, {len(r.key):,} bits delivered")

# The entropy of a bit, 0.8 here, must come from your security proof.
length = qkd.secret_length(bob.result, entropy=0.8)
seed = os.urandom(len(alice_bits) // 4)
hers, his = (qkd.amplify(side.result.key, length, seed) for side in (alice, bob))
print(f"Secret: {length:,} bits, {'equal' if np.array_equal(hers, his) else 'DIFFERENT'}")
