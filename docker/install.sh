#!/bin/sh
# install.sh SOURCE VENV: build a wheel, install it, and build the search graph in MICPICK_CACHE_DIR.
# With QUALITY=best it also installs and fetches the reviser.
set -eu
extras=cluster,mqtt
[ "${QUALITY:=fast}" = fast ] || extras=$extras,whisper
wheels=$(mktemp -d)
"${PYTHON:-python3}" -m venv "$2"
"$2/bin/pip" wheel --quiet --no-deps --wheel-dir "$wheels" "$1"
"$2/bin/pip" install --quiet "$(echo "$wheels"/micpick-*.whl)[${extras}]"
rm -r "$wheels"
"$2/bin/micpick" prepare --quality "$QUALITY"
