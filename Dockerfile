FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements/runtime.txt requirements/build.txt ./
RUN python -m venv /app/venv \
    && /app/venv/bin/pip install --require-hashes -r runtime.txt \
    && pip install --require-hashes -r build.txt
COPY pyproject.toml README.md ./
COPY solver solver
COPY service service
RUN python -m hatchling build --target wheel \
    && /app/venv/bin/pip install --no-deps dist/underlay-*.whl

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home underlay \
    && install -d -o underlay -m 700 /data
COPY --from=build /app/venv /app/venv
COPY docker/healthcheck.py /app/docker/
ENV PATH=/app/venv/bin:$PATH UNDERLAY_HOST=0.0.0.0 UNDERLAY_DATA_DIR=/data
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["python", "/app/docker/healthcheck.py", "api"]
ENTRYPOINT ["underlay"]
CMD ["serve"]
