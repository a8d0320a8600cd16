# Scrapes the daemons of docker-compose.yml.
global:
  scrape_interval: 5s   # Grafana's data source must give the same, as timeInterval
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: qkd-alice
    static_configs:
      - targets: ["alice:9471"]
  - job_name: qkd-bob
    static_configs:
      - targets: ["bob:9472"]
