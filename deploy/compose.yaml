# One station and its broker. docs/operations.md says what to create first.
services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./mosquitto:/mosquitto/config:ro"]

  station:
    build: { context: .., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    # LSL finds streams by multicast and broadcast, which do not cross Docker's bridge.
    network_mode: host
    depends_on: [mosquitto]
    command:
      - serve
      - --stream=${STREAM:?name the LSL stream}
      - --station=${STATION:-default}
      - --mqtt=mqtt://${STATION:-default}@127.0.0.1:1883
    environment:
      RTSOURCE_MQTT_PASSWORD: ${RTSOURCE_MQTT_PASSWORD:?give the station's broker password}
      RTSOURCE_TOKEN: ${RTSOURCE_TOKEN:-}
    volumes: ["cache:/var/cache/rtsource"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/healthz')"]
      start_period: 30s

volumes:
  cache:
