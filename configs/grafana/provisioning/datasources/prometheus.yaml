apiVersion: 1
datasources:
  - name: Prometheus
    uid: qkd-prometheus   # the dashboard refers to this
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 5s   # the scrape_interval of Prometheus; with less, rate panels go empty
