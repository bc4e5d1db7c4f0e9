# One room: MICPICK_TOKEN=... docker compose -f docker/compose.yaml up
services:
  micpick:
    image: micpick
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [serve, --host, 0.0.0.0, --tls-self-signed]
    environment:
      MICPICK_TOKEN: ${MICPICK_TOKEN:?set MICPICK_TOKEN to a long random text}
      # How phones reach this machine, for the QR code: https://192.168.1.20:8000
      MICPICK_PUBLIC_URL: ${MICPICK_PUBLIC_URL:-}
    ports: ["8000:8000"]
    volumes: ["data:/data"]
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  data:
