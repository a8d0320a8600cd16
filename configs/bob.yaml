# Bob, with one link. Commented keys show their defaults; docs/configuration.md has them all.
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
    profile: efficient                # least leak; or fast, or paper
    # prior_qber: 0.03                # a guess for the first frame after a start

    # authentication: wegman-carter
    # key_pool: /var/lib/qkd-bob/pool
    # tls: {certificate: bob.crt, key: bob.pem, ca: ca.crt}

decoder:
  # threads: 4                        # default: one for each core
  # blocks_in_flight: 20              # up to about 15 MB each; more of them hide a longer round trip

metrics:
  listen: 127.0.0.1:9472
