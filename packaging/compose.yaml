# DOMAIN=media.example docker compose --file packaging/compose.yaml up --detach
name: tympan
services:
  tympan:
    build:
      context: ..
      dockerfile: packaging/Dockerfile
    # Docker's proxy for published ports would cost each packet more than the server does.
    network_mode: host
    environment:
      TYMPAN_DOMAIN: ${DOMAIN:?set DOMAIN to the name of this machine}
    volumes:
      - data:/var/lib/tympan
    restart: unless-stopped
    # Longer than --drain-timeout and 13 s.
    stop_grace_period: 30s
volumes:
  data:
