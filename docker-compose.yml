# An emulated station with everything around it. For real receivers add docker-compose.devices.yml.
# Ports are published on this machine only. docs/deployment.md has the rest.
name: gbas

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-gbas: &gbas
  <<: *service
  build: .
  user: "10001:10001"
  read_only: true
  tmpfs: [/tmp]
  volumes:
    - ./deploy/emulated:/etc/gbas:ro
    - recordings:/var/lib/gbas

x-timing: &timing
  interval: 15s
  timeout: 5s
  retries: 3
  start_period: 30s

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    command: [mosquitto, -c, /etc/gbas/compose.conf]
    volumes: ["./deploy/mosquitto/compose.conf:/etc/gbas/compose.conf:ro"]
    healthcheck:
      <<: *timing
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n]

  emulator:
    <<: *gbas
    command: [gbas, rehearse, /etc/gbas/scenario.toml, --listen, 0.0.0.0,
              --port, "9111", --port, "9112", --port, "9113", --port, "9114", --port, "9115"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 9115), 3).close()"]

  lgf:
    <<: *gbas
    command: [gbas, lgf, /etc/gbas/site.toml, --log, json]
    environment: [GBAS_NOTIFY_URLS]
    depends_on: [mosquitto, emulator]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9120/healthz', timeout=3)"]

  air:
    <<: *gbas
    command: [gbas, air, /etc/gbas/aircraft.toml, --log, json]
    depends_on: [mosquitto, emulator]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9121/healthz', timeout=3)"]

  dashboard:
    <<: *gbas
    command: [gbas, dashboard, /etc/gbas/site.toml, --listen, 0.0.0.0, --port, "8080", --no-browser, --log, json]
    depends_on: [mosquitto]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz', timeout=3)"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    user: "65534:65534"
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=180d
      - --storage.tsdb.retention.size=5GB
      - --web.listen-address=0.0.0.0:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/healthy"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    user: "472:0"
    depends_on: [prometheus]
    environment:
      # Anyone who reaches it may look. Nobody can log in, so the default password opens nothing.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gbas.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  recordings:
  prometheus:
