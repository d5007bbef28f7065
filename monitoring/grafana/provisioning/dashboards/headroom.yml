apiVersion: 1
providers:
  - name: headroom
    type: file
    folder: Headroom
    options:
      path: /etc/grafana/dashboards
