# The native dependencies need glibc 2.34 or newer, which rules Alpine out.
FROM node:24-bookworm AS build
WORKDIR /chopchop
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
# Given a file, the script fails rather than leave the image without its kernel.
RUN npm run build \
  && node scripts/build-kernel.js build/key-sum.node \
  && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
WORKDIR /chopchop
COPY --from=build /chopchop/package.json ./
COPY --from=build /chopchop/node_modules node_modules
COPY --from=build /chopchop/build build
COPY --from=build /chopchop/dist dist
COPY --from=build /chopchop/cli/http/dashboard cli/http/dashboard
# The links let a module that is mounted anywhere import chopchop and its dependencies.
RUN ln -s /chopchop node_modules/chopchop \
  && ln -s /chopchop/node_modules /node_modules \
  && install -d -o node -g node /data
# The user `node`, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["node", "/chopchop/dist/cli/main.js"]
CMD ["demo"]
