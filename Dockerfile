FROM python:3.11-bookworm AS build
COPY . /source
RUN python -m venv /opt/qkd && /opt/qkd/bin/pip install --no-cache-dir /source

FROM python:3.11-slim-bookworm
COPY --from=build /opt/qkd /opt/qkd
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --system --uid 10001 qkd \
    && install --directory --owner qkd --mode 700 /data/alice /data/bob /data/secret
ENV PATH=/opt/qkd/bin:$PATH PYTHONUNBUFFERED=1
USER qkd
CMD ["qkd-lab", "demo"]
