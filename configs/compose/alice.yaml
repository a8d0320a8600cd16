# Alice in docker-compose.yml. Only the Compose network can reach 0.0.0.0 here.
version: 1
listen: 0.0.0.0:50051
state_dir: /data/alice/state
link:
  name: demo
  secret_file: /data/secret/demo.secret
  inbox: /data/alice/inbox
  outbox: /data/alice/outbox
metrics:
  listen: 0.0.0.0:9471
log:
  format: text
