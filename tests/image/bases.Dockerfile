# Stand-ins for the images of a registry. tests/image/build makes the two that they start from.
# hadolint global ignore=DL3006

FROM debian-gcc AS builder
ENV PATH=/rust/bin:/usr/bin CARGO_HOME=/cargo CARGO_NET_OFFLINE=true

# Laid out as the official image: it starts as root, and its other programs are links to the server.
FROM debian-redis AS redis-base
WORKDIR /data
COPY entrypoint /usr/local/bin/docker-entrypoint.sh
RUN cp /usr/bin/redis-server /usr/bin/redis-cli /usr/local/bin/ && rm /usr/bin/redis-* && \
    for name in sentinel check-rdb check-aof; do ln -s redis-server "/usr/local/bin/redis-$name"; done && \
    groupmod --gid 999 redis && usermod --uid 999 redis && chown redis:redis /data
ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

# As a vendor's image: a folder of its own, and a user without a name.
FROM debian-redis AS valkey-base
COPY valkey-server /opt/vendor/bin/
RUN rm /usr/bin/redis-server /usr/bin/redis-check-* && ln -s valkey-server /opt/vendor/bin/valkey-sentinel
ENV PATH=/opt/vendor/bin:/usr/bin
USER 1001
WORKDIR /data
