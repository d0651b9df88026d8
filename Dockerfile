FROM node:20-bookworm-slim AS build
WORKDIR /app
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:20-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
RUN install -d -o node -g node -m 700 /data
USER node
ENV PATH=/app/bin:$PATH HANDFAST_DATA_DIR=/data HANDFAST_HOST=0.0.0.0
VOLUME /data
EXPOSE 8787 4321
HEALTHCHECK --start-period=30s CMD node -e "fetch('http://127.0.0.1:8787/readyz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"
CMD ["handfast", "serve"]
