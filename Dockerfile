# Two images: the default lays this Sentinel over a Redis or Valkey image, and `minimal` holds it alone.
# See docs/containers.md.

# Any Linux image with a shell, and a server or a Sentinel on its PATH.
ARG BASE=redis:8.2-bookworm
ARG BUILDER=rust:1.95-bookworm

FROM ${BUILDER} AS build
ARG PROFILE=release
WORKDIR /source
COPY Cargo.toml Cargo.lock LICENSE ./
COPY src src
# Cargo wants every target that the manifest names.
COPY benches benches
COPY tests tests
COPY packaging/image/build-static packaging/image/list-licences /
RUN /build-static "$PROFILE" /target /built

FROM build AS minimal-files
COPY packaging/image/gather-minimal /
RUN /gather-minimal /built /minimal

FROM scratch AS minimal
COPY --from=minimal-files /minimal/root/ /
COPY --from=minimal-files --chown=999:999 /minimal/data/ /data/
ENV PATH=/usr/local/bin
USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 26379
HEALTHCHECK --interval=10s --timeout=6s CMD ["redis-sentinel", "--ping"]
ENTRYPOINT ["redis-sentinel"]
CMD ["/etc/redis/sentinel.conf"]

# A stage of its own, so that the image keeps whichever user the base has.
FROM ${BASE} AS overlay-files
# hadolint ignore=DL3002
USER 0
COPY --from=build /built/bin/redis-sentinel /built/LICENSES /tmp/parts/
COPY packaging/image/launch packaging/image/gather-overlay /tmp/parts/
RUN /tmp/parts/gather-overlay /overlay

FROM ${BASE} AS drop-in
COPY --from=overlay-files /overlay/ /
EXPOSE 26379
