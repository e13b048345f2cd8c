# docker build --file packaging/Dockerfile --tag tympan .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN scripts/package /packages && cp packaging/install-in-image /packages/

FROM debian:bookworm-slim
RUN --mount=from=build,source=/packages,target=/packages /packages/install-in-image
USER tympan
ENV TYMPAN_DATA=/var/lib/tympan XDG_CACHE_HOME=/var/lib/tympan/cache
VOLUME /var/lib/tympan
EXPOSE 80 443 1936 8189 8189/udp
ENTRYPOINT ["tympan"]
CMD ["serve"]
