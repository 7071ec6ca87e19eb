FROM python:3.12-slim AS build
WORKDIR /source
RUN python -m venv /opt/slotcall
COPY requirements.txt .
RUN /opt/slotcall/bin/pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY slotcall slotcall
RUN /opt/slotcall/bin/pip install --no-cache-dir --no-deps .

FROM python:3.12-slim
RUN useradd --system --uid 10001 slotcall && install --directory --owner slotcall --mode 700 /data
COPY --from=build /opt/slotcall /opt/slotcall
ENV PATH=/opt/slotcall/bin:$PATH SLOTCALL_DATA_DIR=/data PYTHONUNBUFFERED=1
# The install is read-only. On the volume, compiled kernels outlive the container.
ENV NUMBA_CACHE_DIR=/data/cache
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["slotcall"]
CMD ["serve", "--host", "0.0.0.0"]
