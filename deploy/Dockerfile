# Build from the checkout's top folder: docker build -f deploy/Dockerfile -t rtsource .
# pylsl's wheel bundles liblsl on x86-64 with glibc 2.35 or newer.
FROM --platform=linux/amd64 python:3.12-slim-bookworm AS build
RUN pip install --no-cache-dir uv
WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY rtsource rtsource
COPY simulators simulators
RUN uv venv /opt/rtsource \
    && grep -v '^-e ' requirements.lock >pins.txt \
    && uv pip install --python /opt/rtsource --require-hashes -r pins.txt \
    && uv pip install --python /opt/rtsource --no-deps .

FROM --platform=linux/amd64 python:3.12-slim-bookworm
COPY --from=build /opt/rtsource /opt/rtsource
RUN useradd --uid 10001 --create-home rtsource && install -d -o rtsource /var/cache/rtsource
ENV PATH=/opt/rtsource/bin:$PATH RTSOURCE_CACHE=/var/cache/rtsource RTSOURCE_LOG=json
USER 10001
VOLUME /var/cache/rtsource
EXPOSE 8000
ENTRYPOINT ["rtsource"]
CMD ["--help"]
