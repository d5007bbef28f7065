# The lab, Prometheus and Grafana, on this machine's loopback only. See docs/monitoring.md.
services:
  lab:
    build:
      context: .
      args:
        BASE_IMAGE: ${HEADROOM_BASE_IMAGE:-debian:12.11-slim}
    privileged: true
    init: true
    command: [lab, up, small, --foreground, --listen, 0.0.0.0, --port, "8470", --prometheus, "http://prometheus:9090"]
    ports: ["127.0.0.1:8470:8470"]
    volumes:
      - lab-state:/var/lib/headroom
      - ./results:/results
    stop_grace_period: 30s
    depends_on: [prometheus]

  prometheus:
    image: ${HEADROOM_PROMETHEUS_IMAGE:-prom/prometheus:v2.42.0}
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus

  grafana:
    image: ${HEADROOM_GRAFANA_IMAGE:-grafana/grafana:12.3.0}
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Anyone on this machine may look, and there is no administrator with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
    volumes:
      - ./monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  lab-state:
  prometheus-data:
