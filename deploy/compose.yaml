# Set RESIDUALAUTH_ADMIN_TOKEN, and for a database or a broker RESIDUALAUTH_LOG:
#   --profile postgres    postgres://ledger@postgres/auth?sslmode=disable   and set PGPASSWORD too
#   --profile kafka       kafka://kafka:9092/auth
#   --profile kurrentdb   kurrentdb://kurrentdb:2113/auth?tls=false
# These servers have no TLS, and the brokers no password, so none of their ports is published.
name: residualauth

x-residualauth: &residualauth # Built once, by the authority. Under this name it is never looked for in a public registry.
  image: localhost/residualauth:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  volumes: ["data:/data"]
  environment:
    RESIDUALAUTH_LOG: ${RESIDUALAUTH_LOG:-/data/log.db}
    RESIDUALAUTH_ADMIN_TOKEN: ${RESIDUALAUTH_ADMIN_TOKEN:?set it to a long random secret}
    PGPASSWORD: ${PGPASSWORD:-}

services:
  authority:
    <<: *residualauth
    build: { context: .., dockerfile: deploy/Dockerfile }
    pull_policy: build
    command: [serve, --host, 0.0.0.0]
    ports: ["127.0.0.1:7411:7411"]

  processor:
    <<: *residualauth
    profiles: [kafka]
    command: [process, --metrics-port, "7413", --metrics-host, 0.0.0.0]
    depends_on: [kafka]

  worker:
    <<: *residualauth
    profiles: [vllm]
    command:
      [worker, --model-url, "http://vllm:8000/v1", --concurrency, "64", --metrics-port, "7412", --metrics-host, 0.0.0.0]

  postgres:
    profiles: [postgres]
    image: postgres:17
    restart: unless-stopped
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: ledger
      POSTGRES_DB: auth
      POSTGRES_PASSWORD: ${PGPASSWORD:-}
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, ledger, -d, auth], interval: 5s }

  kafka:
    profiles: [kafka]
    image: apache/kafka:4.1.1
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A lone broker has no replica to fall back on, so it flushes each record before it acknowledges.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"

  kurrentdb:
    profiles: [kurrentdb]
    image: kurrentplatform/kurrentdb:25.1
    volumes: ["kurrentdb:/var/lib/kurrentdb"]
    environment:
      KURRENTDB_INSECURE: "true"

  prometheus:
    profiles: [prometheus, grafana]
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    profiles: [grafana]
    image: grafana/grafana:12.1.0
    volumes:
      ["./grafana/provisioning:/etc/grafana/provisioning:ro", "./grafana/dashboards:/var/lib/grafana/dashboards:ro"]
    ports: ["127.0.0.1:3000:3000"]

  vllm:
    profiles: [vllm]
    image: vllm/vllm-openai:v0.26.0
    command: ["${MODEL:-Qwen/Qwen3-8B}"]
    ipc: host
    volumes: ["models:/root/.cache/huggingface"]
    ports: ["127.0.0.1:8000:8000"]
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: 1, capabilities: [gpu] }]

volumes: { data: {}, postgres: {}, kafka: {}, kurrentdb: {}, models: {} }
