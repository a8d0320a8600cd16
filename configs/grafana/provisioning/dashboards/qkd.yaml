apiVersion: 1
providers:
  - name: qkd
    type: file
    options:
      path: /etc/grafana/dashboards
