# docs/operations.md says what to put in .env, and how to switch on Dask.

x-spcmon: &spcmon
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true  # process 1, which passes signals on to spcmon
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-dask: &dask
  <<: *spcmon
  profiles: [dask]
  entrypoint: [dask]
  working_dir: /tls
  volumes: ["./config/tls:/tls:ro"]
  networks: [dask]
  healthcheck:
    disable: true

services:
  spcmon:
    <<: *spcmon
    command: [run, --log-format, json]
    env_file: [.env]
    # A folder, since a mounted file would not follow an editor that saves by renaming.
    volumes: ["./config:/etc/spcmon:ro"]
    # The pages are plain HTTP. For other machines, put a proxy with TLS in front.
    ports: ["127.0.0.1:8321:8321"]
    networks: [default, store, dask]
    depends_on: [postgres]
    stop_grace_period: 30s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: spcmon
      POSTGRES_PASSWORD: ${STORE_PASSWORD:?set STORE_PASSWORD in deploy/.env}
    volumes: ["store:/var/lib/postgresql/data"]
    networks: [store]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, spcmon]

  dask-scheduler:
    <<: *dask
    command: >-
      scheduler --protocol tls --host dask-scheduler --port 8786
      --no-dashboard --dashboard-address 127.0.0.1:0
      --tls-ca-file ca.pem --tls-cert dask.pem --tls-key dask.key

  dask-worker:
    <<: *dask
    command: >-
      worker tls://dask-scheduler:8786 --no-nanny --nthreads 1 --local-directory /tmp
      --no-dashboard --dashboard-address 127.0.0.1:0
      --tls-ca-file ca.pem --tls-cert dask.pem --tls-key dask.key

networks:
  store:
    internal: true
  dask:
    internal: true

volumes:
  store:
