# Any Debian-like image with Python 3.11 to 3.13 and pip will do.
ARG BASE=python:3.13-slim-bookworm

FROM ${BASE} AS build
RUN pip install --no-cache-dir uv==0.13.*
ENV UV_PROJECT_ENVIRONMENT=/opt/pricer UV_NO_CACHE=1 UV_PYTHON_DOWNLOADS=never
WORKDIR /src
# The locked dependencies get a layer of their own, which a change to the source leaves alone.
COPY pyproject.toml uv.lock ./
RUN uv sync --locked --no-default-groups --no-install-project
COPY README.md ./
COPY app app
COPY examples examples
COPY pricer pricer
COPY pricing pricing
COPY workers workers
RUN uv sync --locked --no-default-groups --no-editable

FROM ${BASE}
RUN useradd --uid 10001 --create-home pricer && install -d -o pricer -g pricer /data /cache
COPY --from=build /opt/pricer /opt/pricer
ENV PATH=/opt/pricer/bin:$PATH PRICER_DATA_DIR=/data PRICER_CACHE_DIR=/cache NUMBA_CACHE_DIR=/cache/numba
USER 10001
WORKDIR /data
EXPOSE 8000
CMD ["pricer", "serve", "--host", "0.0.0.0"]
