# Scrapes daemons on this host, at their default addresses.
global:
  scrape_interval: 5s   # Grafana's data source must give the same, as timeInterval
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: qkd-alice
    static_configs:
      - targets: ["127.0.0.1:9471"]
  - job_name: qkd-bob
    static_configs:
      - targets: ["127.0.0.1:9472"]
