# Any Debian image with Python 3.11 and venv will do.
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS base
# Kernels are compiled for this CPU level, and not for the builder's. On ARM, give CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/gridrisk/bin:$PATH \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_LOCATOR_CLASSES=gridrisk.jit.cache.BakedIn

FROM base AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY clients/gridrisk_client clients/gridrisk_client
RUN python3 -m venv /opt/gridrisk \
    && pip install --no-cache-dir --constraint constraints.txt ".[ac,dask]" \
    && gridrisk compile

FROM base
COPY --from=build /opt/gridrisk /opt/gridrisk
ENV GRIDRISK_LISTEN=0.0.0.0:50051 \
    GRIDRISK_HEALTH_LISTEN=0.0.0.0:50052 \
    GRIDRISK_METRICS_LISTEN=0.0.0.0:9090 \
    PYTHONDONTWRITEBYTECODE=1
USER 65532:65532
EXPOSE 50051 50052 9090
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["gridrisk", "health", "--server", "127.0.0.1:50052"]
ENTRYPOINT ["gridrisk"]
CMD ["serve"]
