FROM python:3.11-slim-bookworm

RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir --disable-pip-version-check -c /source/constraints.txt "/source[notify]"

# A new named volume takes the owner of this folder.
RUN useradd --uid 10001 --user-group --create-home gbas \
    && install --directory --owner gbas --group gbas /var/lib/gbas

USER 10001:10001
WORKDIR /var/lib/gbas
ENV PYTHONUNBUFFERED=1
CMD ["gbas", "--help"]
