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
