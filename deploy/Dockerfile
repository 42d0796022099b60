# From the repository's root:
#   docker build -f deploy/Dockerfile -t lotfit:cpu .
#   docker build -f deploy/Dockerfile -t lotfit:cuda --build-arg EXTRAS=cuda .
# EXTRAS=cuda12 is for drivers before 580, and for cards as old as the V100.
# JAX's CUDA wheels carry the CUDA libraries, so both have one base; the host supplies the driver.
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md ./
COPY kernels kernels
COPY service service
# The versions are those that pyproject.toml allows.
# hadolint ignore=DL3013
RUN python -m venv /opt/lotfit \
    && /opt/lotfit/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 lotfit \
    && useradd --uid 10001 --gid 10001 --no-log-init --no-create-home lotfit \
    && install -d -o 10001 -g 10001 -m 0700 /var/cache/lotfit
COPY --from=build /opt/lotfit /opt/lotfit
# On this address the server starts only with TLS and authentication, or with LOTFIT_INSECURE.
# GKE mounts the GPU's driver in /usr/local/nvidia, and leaves it to the image to look there.
ENV PATH="/opt/lotfit/bin:$PATH" \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    LOTFIT_HOST=0.0.0.0 \
    LOTFIT_CACHE_DIR=/var/cache/lotfit \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001:10001
EXPOSE 50051
ENTRYPOINT ["lotfit"]
CMD ["serve"]
