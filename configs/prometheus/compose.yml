# Scrapes the daemons of docker-compose.yml.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: qkd-alice
    static_configs:
      - targets: ["alice:9471"]
  - job_name: qkd-bob
    static_configs:
      - targets: ["bob:9472"]
