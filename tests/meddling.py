"""Stand-ins for a peer or an attacker who can pass HMAC, against a test's own daemons."""

import threading

from common.auth.channel import Connection
from common.auth.hmac_channel import HmacChannel, read_secret
from common.pb import link_v1_pb2 as pb
from common.protocol.messages import make_terms
from qkd_bob.daemon.link_connection import LinkConnection
from qkd_lab.harness.site import alice_address, amend
from qkd_lab.harness.wiretap import Wiretap


def tapped(site):
    tap = site.cleanup.enter_context(Wiretap(alice_address(site.alice.path)))
    amend(site.bob.path, {"address": tap.address})
    return tap


def opened(kind, message):
    return kind.FromString(pb.Envelope.FromString(message).body)


def swallow_first_answer(tap, *kinds, skip=0):
    """Let Alice give an answer of such a kind, and keep it and all later ones from Bob."""
    seen, given = threading.Event(), []

    def meddle(message, number):
        answers = opened(pb.Reply, message).answers if number else []
        given.extend(
            e for e in answers if pb.Answer.FromString(e.message).WhichOneof("kind") in kinds
        )
        if len(given) > skip:
            seen.set()
        return [] if seen.is_set() else [message]

    tap.to_bob = meddle
    return seen


def channel_of(site):
    link = site.bob.links[0]
    return HmacChannel(link.name, read_secret(link.secret_file))


def forge_replies(site, tap, change):
    """Let `change` alter each reply in place, and give it a tag that Bob accepts."""
    forger = None

    def to_alice(message, number):
        nonlocal forger
        if not number:
            forger = Connection(channel_of(site), "alice")
            forger.add_nonce(opened(pb.Hello, message).nonce)
        return [message]

    def to_bob(message, number):
        if not number:
            sealed = forger.seal(welcome := opened(pb.Welcome, message))
            forger.add_nonce(welcome.nonce)
            return [sealed]
        change(reply := opened(pb.Reply, message))
        return [forger.seal(reply)]

    tap.to_alice, tap.to_bob = to_alice, to_bob


def connect_as_bob(site, catalog):
    link = site.bob.links[0]
    connection = site.cleanup.enter_context(LinkConnection(link, channel_of(site)))
    connection.shake_hands(make_terms(catalog, site.alice.links[0].authentication))
    return connection
