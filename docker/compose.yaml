# From the repository's root:
#   docker compose -f docker/compose.yaml run --rm gpu doctor
#   HON_DATA=/my/trips docker compose -f docker/compose.yaml run --rm gpu analyze trips.csv --out results
name: hon-gpu

x-common: &common
  user: "${HON_UID:-1000}:${HON_GID:-1000}"
  volumes:
    - type: bind
      source: "${HON_DATA:-..}"
      target: /data
    # Compiled kernels, so that only the first run waits for them.
    - cache:/cache

services:
  gpu:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        EXTRA: "${HON_EXTRA:-cuda}"
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  cpu:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile.cpu

volumes:
  cache:
