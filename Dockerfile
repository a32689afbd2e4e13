# Any Debian with Python 3.11 or later, venv, pip and libstdc++6 will do.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

# hadolint ignore=DL3006
FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements ./requirements
# With the wheels that `make wheels` has fetched, it needs no network.
RUN if [ -d requirements/wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=requirements/wheels; fi \
    && python3 -m venv /app/venv \
    && python3 -m venv /src/tools \
    && /app/venv/bin/pip install --require-hashes -r requirements/runtime.txt \
    && /src/tools/bin/pip install --require-hashes -r requirements/build.txt
COPY pyproject.toml README.md ./
COPY solver solver
COPY service service
RUN /src/tools/bin/python -m hatchling build --target wheel \
    && /app/venv/bin/pip install --no-deps --no-index dist/underlay-*.whl

# hadolint ignore=DL3006
FROM ${BASE}
RUN useradd --uid 10001 --create-home underlay \
    && install -d -o underlay -m 700 /data /cache
COPY --from=build /app/venv /app/venv
COPY docker/healthcheck.py /app/docker/
ENV PATH=/app/venv/bin:/usr/local/bin:/usr/bin:/bin UNDERLAY_HOST=0.0.0.0 UNDERLAY_DATA_DIR=/data \
    UNDERLAY_HEALTH_FILE=/tmp/underlay-health NUMBA_CACHE_DIR=/cache
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["python", "-IS", "/app/docker/healthcheck.py", "api"]
ENTRYPOINT ["underlay"]
CMD ["serve"]
