# Needs POSTGRES_PASSWORD, HANDFAST_MASTER_KEY and HANDFAST_ADMIN_TOKEN in .env. Make each with: openssl rand -hex 32
services:
  hub:
    build: .
    init: true
    restart: unless-stopped
    environment:
      DATABASE_URL: postgres://handfast:${POSTGRES_PASSWORD:?}@database/handfast
      HANDFAST_MASTER_KEY: ${HANDFAST_MASTER_KEY:?}
      HANDFAST_ADMIN_TOKEN: ${HANDFAST_ADMIN_TOKEN:?}
      HANDFAST_ADMIN_HOST: 0.0.0.0
      HANDFAST_ADMIN_PORT: 8788
    ports:
      - 8787:8787
      - 4321:4321
      - 127.0.0.1:8788:8788
    volumes:
      - hub:/data
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: handfast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U handfast
      interval: 2s

volumes:
  hub:
  database:
