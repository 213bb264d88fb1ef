# From the top of the repository: docker build -f deploy/Dockerfile -t spcmon .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.txt README.md LICENSE config.toml ./
COPY migrations migrations
COPY spcmon spcmon
RUN python -m venv /opt/spcmon \
 && /opt/spcmon/bin/pip install --no-cache-dir -c requirements.txt ".[postgres,mysql,dask]"

FROM python:3.11-slim
COPY --from=build /opt/spcmon /opt/spcmon
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/spcmon spcmon
ENV PATH=/opt/spcmon/bin:$PATH SPCMON_CONFIG=/etc/spcmon/config.toml
USER 10001:10001
WORKDIR /var/lib/spcmon
EXPOSE 8321
# For a config with [web] on port 8321.
HEALTHCHECK --start-period=1m --timeout=20s \
  CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8321/healthz')"]
ENTRYPOINT ["spcmon"]
CMD ["run"]
