# Three organisations and their broker on one machine: a rehearsal, because that machine holds every party's secrets.
# Put each party's customers.csv in ./site/NAME, and run this here. `pivot federate` prints the FINGERPRINT.
#
#   for name in bank insurer retailer; do
#     pivot init $name --dir site/$name --dataset customers=site/$name/customers.csv --id customer_id --submitter bank
#   done
#   pivot federate site/*/*.card.json --broker amqps://broker/pivot --out site/members.json
#   pivot broker-config site/members.json --out site
#   for name in bank insurer retailer; do
#     pivot join site/invitations/$name.invitation.json --config site/$name/party.toml --fingerprint FINGERPRINT
#   done
#   PIVOT_USER="$(id -u):$(id -g)" docker compose up --build -d
#   docker compose exec bank pivot doctor --config party.toml
name: pivot

x-client: &client
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: "${PIVOT_USER:-1000:1000}" # the owner of ./site
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    broker:
      condition: service_healthy

services:
  broker:
    image: rabbitmq:4.1
    hostname: broker # RabbitMQ finds its stored letters by this name
    # It copies its files, which only their owner may read, and keeps of the image's settings only the log.
    command:
      - sh
      - -ec
      - |
        install -d -o rabbitmq -m 700 /etc/rabbitmq/pivot
        install -o rabbitmq -m 600 /site/* /etc/rabbitmq/pivot/
        echo 'log.console = true' > /etc/rabbitmq/conf.d/10-defaults.conf
        exec docker-entrypoint.sh rabbitmq-server
    environment:
      RABBITMQ_CONFIG_FILE: /etc/rabbitmq/pivot/rabbitmq.conf
    volumes:
      - ./site/broker:/site:ro
      - letters:/var/lib/rabbitmq
    networks: [bank, insurer, retailer]
    restart: unless-stopped
    healthcheck:
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, -q, check_port_listener, "5671"]
      interval: 10s
      timeout: 10s
      retries: 12

  bank:
    <<: *client
    volumes: ["./site/bank:/party"]
    networks: [bank]

  insurer:
    <<: *client
    volumes: ["./site/insurer:/party"]
    networks: [insurer]

  retailer:
    <<: *client
    volumes: ["./site/retailer:/party"]
    networks: [retailer]

# Each organisation reaches the broker and nothing else.
networks:
  bank: {internal: true}
  insurer: {internal: true}
  retailer: {internal: true}

volumes:
  letters:
