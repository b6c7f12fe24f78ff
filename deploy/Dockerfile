# From the top of the checkout: docker build -f deploy/Dockerfile .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md deploy/constraints.txt ./
COPY daemon daemon
COPY adapters adapters
COPY config config
RUN python -m venv /opt/commonwatt && /opt/commonwatt/bin/pip install --no-cache-dir -c constraints.txt '.[pdf,postgres]'

FROM python:3.11-slim-bookworm
# 1883 is also Mosquitto's user in its own image, which can therefore read the logins that we keep for it.
RUN useradd --uid 1883 --user-group --home-dir /var/lib/commonwatt commonwatt \
    && install -d -o 1883 -g 1883 -m 0700 /var/lib/commonwatt /var/lib/commonwatt-mosquitto
COPY --from=build /opt/commonwatt /opt/commonwatt
ENV PATH=/opt/commonwatt/bin:$PATH
USER 1883:1883
WORKDIR /var/lib/commonwatt
VOLUME /var/lib/commonwatt
ENTRYPOINT ["commonwatt"]
CMD ["run", "/etc/commonwatt/commonwatt.yaml"]
