# Trains, and follows SzCORE's contract. PyPI's torch brings its own CUDA libraries, and runs on a CPU too.
FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY conf conf
COPY hydra_plugins hydra_plugins
COPY scripts scripts
COPY seizure_lightning seizure_lightning
# Triton needs a C compiler for the launchers of its kernels, which torch uses on a GPU too.
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev && rm -rf /var/lib/apt/lists/*
# Further extras, as in --build-arg EXTRAS=hub,braindecode
ARG EXTRAS=hub
RUN pip install --no-cache-dir --constraint requirements.lock ".[${EXTRAS}]" \
    && install -m 755 scripts/docker-entrypoint /usr/local/bin/ \
    && useradd --create-home --uid 1000 eeg \
    && install -d -o eeg /data /output /model

# A model.ckpt beside this file replaces the shipped model, and a plugin.py holds its code.
# The brackets make them optional, and the README keeps the list from being empty.
COPY --chmod=644 README.md model.ckp[t] plugin.p[y] /model/

USER 1000
WORKDIR /output
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib USER=eeg WANDB_MODE=offline
VOLUME ["/data", "/output"]
ENV INPUT="" OUTPUT=""
ENTRYPOINT ["docker-entrypoint"]
CMD seizure-lightning detect "/data/${INPUT}" -o "/output/${OUTPUT}"
