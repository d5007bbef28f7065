# The policy decides from windows of a few seconds, so it needs a sample each second.
global:
  scrape_interval: 1s
  scrape_timeout: 1s
  evaluation_interval: 1s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  - job_name: headroom
    static_configs:
      - targets: ["lab:8470"]  # the service of docker-compose.yml; elsewhere, the daemon's host:port
