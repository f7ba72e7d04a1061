# Shared by the other scripts: makes a fresh machine ready. Sets $root and puts the environment on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

# need_packages COMMAND:PACKAGE... installs the Debian package of each missing command.
need_packages() {
    local missing=() pair
    for pair in "$@"; do
        command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "fqfs: installing ${missing[*]}" >&2
        { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"; } </dev/null >&2 && return 0
    fi
    echo "fqfs: some tools are missing. On Debian or Ubuntu: sudo apt-get install ${missing[*]}" >&2
}

find_python() {
    local python
    for python in python3 python3.14 python3.13 python3.12 python3.11; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return 0
        fi
    done
    echo "fqfs: Python 3.11 or later is needed. On Debian or Ubuntu: sudo apt-get install python3 python3-venv" >&2
    return 1
}

# need_environment [EXTRAS] installs the project into .venv, again whenever pyproject.toml changes.
need_environment() {
    local extras=${1:-} python stamp wanted
    stamp=$venv/installed-${extras:-base}
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if [ ! -x "$venv/bin/fqfs" ] || [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "fqfs: setting up $venv" >&2
        if [ ! -x "$venv/bin/pip" ]; then
            python=$(find_python)
            "$python" -c 'import ensurepip' 2>/dev/null || need_packages ensurepip:python3-venv
            "$python" -m venv "$venv" >&2
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e "$root${extras:+[$extras]}" </dev/null >&2
        echo "$wanted" >"$stamp"
    fi
    export PATH=$venv/bin:$PATH
}
