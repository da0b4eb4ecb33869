# Build from the top of the repository: docker build -f deploy/Dockerfile -t streamproc .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=registry
WORKDIR /source
COPY README.md constraints.txt pyproject.toml ./
COPY streamproc streamproc
RUN python -m venv /opt/streamproc \
    && /opt/streamproc/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/streamproc streamproc
COPY --from=build /opt/streamproc /opt/streamproc
# The kernels are compiled at the first start, into HOME: numba's cache is for one kind of CPU, and must be writable.
ENV PATH=/opt/streamproc/bin:$PATH \
    HOME=/var/lib/streamproc \
    STREAMPROC_HTTP_HOST=0.0.0.0 \
    STREAMPROC_HTTP_PORT=9464
USER 10001:10001
WORKDIR /var/lib/streamproc
EXPOSE 9464
ENTRYPOINT ["streamproc"]
CMD ["worker"]
