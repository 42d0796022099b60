# Envoy in front of two replicas, and Prometheus:  docker compose -f deploy/compose.yaml up --build
# There is no TLS and no token, so ports are published on 127.0.0.1 only.
name: lotfit

x-locked: &locked
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *locked
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    LOTFIT_INSECURE: "true"
    LOTFIT_METRICS_PORT: "9464"
    LOTFIT_DRAIN: "3"  # longer than Envoy needs to see the change of health
    LOTFIT_GRACE: "30"
  stop_grace_period: 40s  # more than drain and grace together
  tmpfs: [/tmp]
  volumes: ["kernels:/var/cache/lotfit"]

services:
  replica-1: *replica
  replica-2: *replica

  envoy:
    <<: *locked
    image: envoyproxy/envoy:v1.40.2
    user: "101:101"
    entrypoint: [envoy, --config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
    volumes: ["./envoy/envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    ports: ["127.0.0.1:50051:50051"]
    depends_on: [replica-1, replica-2]

  prometheus:
    <<: *locked
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

volumes:
  kernels:
  metrics:
