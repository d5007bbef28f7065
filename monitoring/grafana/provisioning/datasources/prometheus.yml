apiVersion: 1
datasources:
  - name: Prometheus
    uid: headroom-prometheus  # the dashboards name it
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 1s
