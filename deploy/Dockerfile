# From the repository's root:  docker build -f deploy/Dockerfile -t localhost/residualauth:local .
FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts && mkdir /data

FROM gcr.io/distroless/nodejs22-debian12:nonroot
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY --from=build /app/examples /app/examples
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 7411
ENTRYPOINT ["/nodejs/bin/node", "/app/dist/services/cli/main.js"]
CMD ["serve", "--host", "0.0.0.0"]
