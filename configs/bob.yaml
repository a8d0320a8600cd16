# Bob, with one link. Commented keys are examples; docs/configuration.md has the defaults.
# Relative paths start from this file's folder.
version: 1
state_dir: /var/lib/qkd-bob/state

links:
  - name: north                       # the same on Alice's side
    address: alice.example:50051
    # A copy of Alice's secret. The systemd unit puts /etc/qkd/north.secret here.
    secret_file: /run/credentials/qkd-bob.service/north.secret
    inbox: /var/lib/qkd-bob/inbox     # rename ID.decoy.json, if any, and then ID.bin into it
    outbox: /var/lib/qkd-bob/outbox   # ID.key appears, then ID.json
    profile: efficient                # least leak; or fast, distant, one-way or paper
    # prior_qber: 0.03                # a guess for the first block after a start

    # Where the hardware writes tiny blocks, join them: they then leak far less. Off by default.
    # gather_bits: 100000
    # gather_seconds: 30

    # authentication: wegman-carter
    # key_pool: /var/lib/qkd-bob/pool
    # tls: {certificate: bob.crt, key: bob.pem, ca: ca.crt}

decoder:
  # threads: 4                        # default: one for each core

metrics:
  listen: 127.0.0.1:9472
