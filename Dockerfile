FROM node:20-bookworm AS build
WORKDIR /chopchop
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:20-bookworm-slim
WORKDIR /chopchop
COPY --from=build /chopchop/package.json ./
COPY --from=build /chopchop/node_modules node_modules
COPY --from=build /chopchop/build build
COPY --from=build /chopchop/dist dist
COPY cli/http/dashboard cli/http/dashboard
USER node
ENTRYPOINT ["node", "/chopchop/dist/cli/main.js"]
CMD ["demo"]
