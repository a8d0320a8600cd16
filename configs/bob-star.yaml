# One Bob for several Alices. The links share only the decoder threads.
version: 1
state_dir: /var/lib/qkd-bob/state

links:
  - name: north
    address: north.example:50051
    secret_file: /run/credentials/qkd-bob.service/north.secret
    inbox: /var/lib/qkd-bob/north/inbox
    outbox: /var/lib/qkd-bob/north/outbox

  - name: south
    address: south.example:50051
    secret_file: /run/credentials/qkd-bob.service/south.secret   # each link has its own
    inbox: /var/lib/qkd-bob/south/inbox
    outbox: /var/lib/qkd-bob/south/outbox
    format: packed-lsb
    authentication: wegman-carter
    key_pool: /var/lib/qkd-bob/south/pool

  - name: satellite
    address: ground-station.example:50051
    secret_file: /run/credentials/qkd-bob.service/satellite.secret
    inbox: /var/lib/qkd-bob/satellite/inbox
    outbox: /var/lib/qkd-bob/satellite/outbox
    profile: distant                  # few round trips, for a short pass
    prior_qber: 0.05
