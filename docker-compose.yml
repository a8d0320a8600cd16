# A live link on simulated key. The dashboard is at http://127.0.0.1:3000.
x-ours: &ours
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-health: &health
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 20s

x-beside-both: &beside-both
  <<: *ours
  volumes: ["alice:/data/alice", "bob:/data/bob"]
  depends_on:
    alice: {condition: service_healthy}
    bob: {condition: service_healthy}

services:
  secret:
    <<: *ours
    command: [qkd-alice, generate-secret, --if-missing, /data/secret/demo.secret]
    volumes: ["secret:/data/secret"]
    restart: "no"

  alice:
    <<: *ours
    command: [qkd-alice, serve, --config, /etc/qkd/alice.yaml]
    volumes: ["alice:/data/alice", "secret:/data/secret:ro", "./configs/compose:/etc/qkd:ro"]
    depends_on:
      secret: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, qkd-alice, health, --config, /etc/qkd/alice.yaml]

  bob:
    <<: *ours
    command: [qkd-bob, serve, --config, /etc/qkd/bob.yaml]
    volumes: ["bob:/data/bob", "secret:/data/secret:ro", "./configs/compose:/etc/qkd:ro"]
    depends_on:
      secret: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      test: [CMD, qkd-bob, health, --config, /etc/qkd/bob.yaml]

  source:
    <<: *beside-both
    command: [qkd-lab, simulate, /data/alice/inbox, /data/bob/inbox,
              --every, "0.5", --drift, "0.15", --bursts, "0.005"]

  consumer:
    <<: *beside-both
    command: [qkd-lab, consume, /data/alice/outbox, /data/bob/outbox]
    restart: "no"   # it stops only if the two sides' results differ

  prometheus:
    image: prom/prometheus:v2.53.0
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus]
    volumes: ["./configs/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/qkd.json
    volumes:
      - ./configs/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./configs/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  alice:
  bob:
  secret:
  prometheus:
