# From the repository's root: docker build -f docker/Dockerfile -t mpc-service .
# Any Debian 12 will do as the base.
ARG BASE_IMAGE=debian:12-slim

FROM ${BASE_IMAGE} AS python
# Debian drops a package's old version at each security update, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3 ca-certificates \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb

FROM python AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        cmake g++ ninja-build python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY docker/requirements.txt docker/requirements-build.txt ./
# Both secrets are optional: they name a private package index and the authority that signs for it.
RUN --mount=type=secret,id=pip_conf,target=/etc/pip.conf --mount=type=secret,id=ca_bundle \
    python3 -m venv /opt/tools \
    && python3 -m venv --without-pip /opt/mpc-service \
    && /opt/tools/bin/pip install --no-cache-dir --no-deps --requirement requirements-build.txt \
    && /opt/tools/bin/pip --python /opt/mpc-service install --no-cache-dir --no-deps --requirement requirements.txt
COPY . .
RUN /opt/tools/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation --wheel-dir /wheels . \
    && /opt/tools/bin/pip --python /opt/mpc-service install --no-cache-dir --no-deps --no-index /wheels/*.whl \
    && /opt/tools/bin/pip --python /opt/mpc-service check

FROM python
COPY --from=build /opt/mpc-service /opt/mpc-service
# A new volume takes its owner from this folder.
RUN mkdir /state && chown 10001:10001 /state
VOLUME /state
ENV PATH=/opt/mpc-service/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/tmp \
    OPENBLAS_NUM_THREADS=1 \
    OMP_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    HEALTH_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s CMD ["python3", "-IS", "-c", "import http.client, os, sys; link = http.client.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT']), timeout=2); link.request('GET', '/healthz'); sys.exit(link.getresponse().status != 200)"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["mpc-service"]
CMD ["serve", "--host", "0.0.0.0", "--state", "/state"]
