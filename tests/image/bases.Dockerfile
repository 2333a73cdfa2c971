# Stand-ins for the images of a registry. tests/image/build makes the Debian systems that they start from.
# hadolint global ignore=DL3006,DL3022

FROM debian-build AS builder
ENV PATH=/rust/bin:/usr/bin CARGO_HOME=/cargo CARGO_NET_OFFLINE=true

# Laid out as the official image: it starts as root, and its other programs are links to the server.
FROM debian-servers AS redis-base
WORKDIR /data
COPY entrypoint /usr/local/bin/docker-entrypoint.sh
RUN cp /usr/bin/redis-server /usr/bin/redis-cli /usr/local/bin/ && rm /usr/bin/redis-* && \
    for name in sentinel check-rdb check-aof; do ln -s redis-server "/usr/local/bin/redis-$name"; done && \
    groupmod --gid 999 redis && usermod --uid 999 redis && chown redis:redis /data
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

# As Bitnami's: a user without a name, who may change root's folders only through the group 0.
FROM debian-servers AS bitnami-base
COPY bitnami-entrypoint /opt/bitnami/entrypoint
WORKDIR /opt/bitnami/redis-sentinel
RUN mkdir bin etc && \
    cp /usr/bin/redis-server /usr/bin/redis-cli bin/ && cp bin/redis-server bin/redis-sentinel && rm /usr/bin/redis-* && \
    chmod -R g+w /opt/bitnami && chmod g+s /opt/bitnami && chown 1001 bin bin/redis-sentinel
WORKDIR /
ENV PATH=/opt/bitnami/redis-sentinel/bin:/usr/bin
USER 1001
ENTRYPOINT ["/opt/bitnami/entrypoint"]

FROM debian-servers AS haproxy
ENV PATH=/usr/sbin:/usr/bin
WORKDIR /

# As Alpine for a binary from Debian: no loader, no C library, and none of GNU's tools.
FROM scratch AS busybox
COPY --from=debian-servers /bin/busybox /bin/
RUN ["/bin/busybox", "--install", "-s", "/bin"]
WORKDIR /data
RUN mkdir -p /usr/local/bin /etc && mkdir -m 1777 /tmp
ENV PATH=/usr/local/bin:/bin

# As an operator's image, which has no server. Its sources of names are modules that no static binary should load.
FROM busybox AS busybox-base
COPY --from=debian-servers /usr/bin/redis-check-rdb /usr/local/bin/redis-sentinel
RUN echo 'hosts: resolve myhostname' >/etc/nsswitch.conf

FROM debian-servers AS server-libraries
COPY valkey-server redis-8 /programs/
RUN cp /usr/lib/redis/modules/* /usr/bin/redis-cli /programs/ && ldd /programs/* >/needed && \
    grep -o '/lib[^ ]*' /needed >/paths && sort -uo /paths /paths && \
    mkdir /libraries && xargs -a /paths cp --parents -Lut /libraries

# For the chart's scripts under BusyBox. As a vendor's image, it has a folder and a user of its own.
FROM busybox AS valkey-base
COPY --from=server-libraries /libraries/ /
COPY valkey-server /opt/vendor/bin/
COPY --from=debian-servers /usr/bin/redis-cli /opt/vendor/bin/valkey-cli
RUN ln -s valkey-server /opt/vendor/bin/valkey-sentinel && ln -s valkey-cli /opt/vendor/bin/redis-cli
ENV PATH=/opt/vendor/bin:/bin
USER 1001

# Redis 8 with a module where the official image has its own, and a file there that is not to be loaded.
FROM busybox AS redis-8-base
COPY --from=server-libraries /libraries/ /
COPY redis-8 /usr/local/bin/redis-server
COPY --from=debian-servers /usr/bin/redis-cli /usr/local/bin/
COPY --from=debian-servers --chmod=755 /usr/lib/redis/modules/redisearch.so /usr/local/lib/redis/modules/
RUN touch /usr/local/lib/redis/modules/disabled.so
