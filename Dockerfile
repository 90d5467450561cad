# `make image` builds this. BASE is any image of Debian 12 or later.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
WORKDIR /usr/src/larder
COPY scripts/install-packages scripts/
COPY packaging/debian-packages.txt packaging/
RUN scripts/install-packages build
COPY . .
ARG JOBS
ARG CMAKE_FLAGS
RUN cmake --preset release --log-level=WARNING ${CMAKE_FLAGS} \
 && cmake --build build/release -j "${JOBS:-$(nproc)}" \
 && packaging/container/stage /stage

FROM ${BASE}
COPY --from=build /stage/packages /usr/local/share/larder/packages
# The user has the name and number that it has in memcached's image, so -u and volumes carry over.
RUN apt-get update -qq \
 && DEBIAN_FRONTEND=noninteractive xargs -a /usr/local/share/larder/packages \
      apt-get install -y -qq --no-install-recommends libsasl2-modules \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
 && groupadd --gid 11211 memcache \
 && useradd --uid 11211 --gid memcache --home-dir /data --no-log-init --shell /usr/sbin/nologin memcache \
 && install -d -o memcache -g memcache /data
COPY --from=build /stage/local /usr/local

ENV LARDER_DEFAULT_LISTEN=*
# By number, so that Kubernetes can tell that it is not root.
USER 11211:11211
EXPOSE 11211
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["larder-health"]
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["larder"]
