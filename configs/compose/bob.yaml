# Bob in docker-compose.yml. Only the Compose network can reach 0.0.0.0 here.
version: 1
state_dir: /data/bob/state
links:
  - name: demo
    address: alice:50051
    secret_file: /data/secret/demo.secret
    inbox: /data/bob/inbox
    outbox: /data/bob/outbox
metrics:
  listen: 0.0.0.0:9472
log:
  format: text
