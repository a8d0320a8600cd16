"""Runs blocks in memory, and checks what must hold for any of them."""

from conftest import keys

from common.pb import link_v1_pb2 as pb
from qkd_lab.harness.in_memory import InMemoryLink
from qkd_lab.harness.wiretap import bits_on_the_wire


def reconcile(profile, alice, bob, link=None, decoy=None):
    run = (link or InMemoryLink(profile)).reconcile(alice, bob, decoy)
    report, transcript = run.report, run.work.transcript
    assert run.bob_key == alice.without(report["dropped"])
    errors = alice.without(report["dropped"]).to_array() ^ bob.without(report["dropped"]).to_array()
    assert report["corrected_errors"] == errors.sum()
    recount = sum(map(bits_on_the_wire, transcript.requests, transcript.answers))
    frames = getattr(run.work.method, "frames", {})
    padding = sum(-frame.code.checks % 8 for frame in frames.values())
    assert recount - padding == report["leaked_bits"] + report["dropped_leaked_bits"]
    return run


def warm_link(profile, qber):
    link = InMemoryLink(profile)
    link.reconcile(*keys(500_000, qber, seed=77))
    return link


def exchange(alice, bob, steps):
    for _ in range(steps):
        request = bob.next_request(0)
        answer = alice.respond(pb.Request.FromString(request), request).answer
        bob.work(bob.absorb(pb.Answer.FromString(answer), answer, 0))
