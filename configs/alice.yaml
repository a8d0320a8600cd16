# Alice, with one link. Commented keys are examples; docs/configuration.md has the defaults.
# Relative paths start from this file's folder.
version: 1
listen: 0.0.0.0:50051                 # the port that faces Bob
state_dir: /var/lib/qkd-alice/state   # keep it: it holds the leak ledger

link:
  name: north                         # the same on Bob's side
  # From `qkd-alice generate-secret`. The systemd unit puts /etc/qkd/north.secret here.
  secret_file: /run/credentials/qkd-alice.service/north.secret
  inbox: /var/lib/qkd-alice/inbox     # rename ID.bin into it
  outbox: /var/lib/qkd-alice/outbox   # ID.key appears, then ID.json
  # format: auto                      # say packed-lsb or bytes if .bin files are not packed-msb
  # column: bit                       # where the files are tables; no default

  # Fail any block that would leak more than this many bits for each sifted bit.
  # leak_limit: 0.35

  # Information-theoretic authentication, on both sides or neither. It takes 32 bytes a block.
  # authentication: wegman-carter
  # key_pool: /var/lib/qkd-alice/pool

  # Mutual TLS, on both sides or neither.
  # tls: {certificate: alice.crt, key: alice.pem, ca: ca.crt}

metrics:
  listen: 127.0.0.1:9471

limits:
  # queue_blocks: 256
  # twin_timeout_seconds: 3600
