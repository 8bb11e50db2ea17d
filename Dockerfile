# Any Debian 12 image will do. docs/deployment.md says how to run the result.
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY scripts/lib/setup.sh scripts/lib/
RUN ["bash", "-ec", "source scripts/lib/setup.sh; install_missing \"${build_packages[@]}\" dpkg-dev file"]
COPY . .
ARG JOBS
RUN cmake -B build -G Ninja -DCMAKE_UNITY_BUILD=ON \
 && cmake --build build --parallel "${JOBS:-$(nproc)}" \
 && cpack --config build/CPackConfig.cmake \
 && mv build/treering_*.deb /treering.deb

FROM ${BASE}
COPY --from=build /treering.deb /tmp/
# The user has a fixed number, so that a volume stays writable from one image to the next.
RUN groupadd --gid 7379 treering \
 && useradd --uid 7379 --gid 7379 --no-log-init --home-dir /var/lib/treering --shell /usr/sbin/nologin treering \
 && install -d -m 750 -o treering -g treering /var/lib/treering \
 && apt-get update -qq \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends /tmp/treering.deb ca-certificates \
 && apt-get clean \
 && rm -rf /tmp/treering.deb /var/lib/apt/lists/*
COPY conf/healthcheck /usr/local/bin/treering-healthcheck

ENV TREERING_LISTEN=0.0.0.0:7379 \
    TREERING_METRICS_LISTEN=0.0.0.0:9379 \
    TREERING_STATE_DIR=/var/lib/treering
USER 7379:7379
VOLUME /var/lib/treering
EXPOSE 7379 9379
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["treering-healthcheck"]
ENTRYPOINT ["treering"]
