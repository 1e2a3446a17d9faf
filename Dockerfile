# A worker: see docs/deployment.md. The two images must have the same C library.
ARG BASE_IMAGE=node:22-bookworm-slim
# Needs npm, and the tools to compile an addon.
ARG BUILD_IMAGE=node:22-bookworm

FROM ${BUILD_IMAGE} AS build
WORKDIR /opt/pg-rehash
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
COPY native native
# Without --ignore-scripts, npm would run `prepare`, which needs the TypeScript that it has just left out.
# argon2's own script tries its prebuilt binary, and compiles one if that does not run on this Node.
RUN npm run build \
 && node native/build.mjs \
 && npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
 && npm rebuild argon2
COPY sql sql
COPY LICENSE ./
RUN rm -r src tsconfig.json && chmod -R a+rX . && chmod a+x dist/cli/main.js

FROM ${BASE_IMAGE}
COPY --from=build /opt/pg-rehash /opt/pg-rehash
RUN ln -s /opt/pg-rehash/dist/cli/main.js /usr/local/bin/pg-rehash
# Numeric, so that Kubernetes can check runAsNonRoot.
USER 1000:1000
# Mount rehash.json here.
WORKDIR /config
ENTRYPOINT ["pg-rehash"]
CMD ["--help"]
