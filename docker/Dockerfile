# From the repository's root: docker build -f docker/Dockerfile -t micpick .
FROM python:3.11-slim-bookworm AS build
COPY . /source
ENV MICPICK_CACHE_DIR=/opt/micpick/cache PIP_NO_CACHE_DIR=1
# Compiled for any processor of this architecture, or each new machine would compile it again.
ENV NUMBA_CPU_NAME=generic
ARG QUALITY=fast
RUN sh /source/docker/install.sh /source /opt/micpick/venv

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends libportaudio2 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home micpick \
    && install -d -o micpick /data
COPY --from=build /opt/micpick/venv /opt/micpick/venv
# numba reads only from a cache that it could also write to.
COPY --from=build --chown=micpick /opt/micpick/cache /opt/micpick/cache
ENV PATH=/opt/micpick/venv/bin:$PATH \
    MICPICK_CACHE_DIR=/opt/micpick/cache \
    NUMBA_CPU_NAME=generic \
    MICPICK_DATA_DIR=/data \
    MICPICK_LOG_FORMAT=json
USER 10001
VOLUME /data
EXPOSE 8000
COPY docker/healthcheck.py /opt/micpick/
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["python", "/opt/micpick/healthcheck.py"]
ENTRYPOINT ["micpick"]
CMD ["serve", "--host", "0.0.0.0"]
