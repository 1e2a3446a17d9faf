# A PostgreSQL to try pg-rehash against. `docker compose down --volumes` deletes it with its data.
#
#   docker compose up --detach
#   export DATABASE_URL=postgres://postgres:postgres@127.0.0.1:54329/postgres
#   npm run demo -- --database-url "$DATABASE_URL"
services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:18}
    environment:
      POSTGRES_PASSWORD: postgres
    ports:
      - 127.0.0.1:54329:5432
    healthcheck:
      test: pg_isready -h 127.0.0.1
      interval: 2s
      retries: 30

  # Three workers on that database, with ./rehash.json and ./key.txt, both readable by user 1000:
  #   docker compose --profile workers up --build --scale worker=3
  worker:
    profiles: [workers]
    image: pg-rehash
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-node:22-bookworm-slim}
        BUILD_IMAGE: ${BUILD_IMAGE:-node:22-bookworm}
    command: run --key-file /run/secrets/key
    environment:
      DATABASE_URL: postgres://postgres:postgres@postgres/postgres
    volumes:
      - ${REHASH_CONFIG:-./rehash.json}:/config/rehash.json:ro
      - ${REHASH_KEY_FILE:-./key.txt}:/run/secrets/key:ro
    read_only: true
    cap_drop: [ALL]
    depends_on:
      postgres:
        condition: service_healthy
