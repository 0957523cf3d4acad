#!/bin/sh
# Install the Debian packages that are named and missing. Outside CI a failure is only reported:
# the tests that need those packages then skip.
set -u

missing() {
    for package in "$@"; do
        dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            printf '%s ' "$package"
    done
}

wanted=$(missing "$@")
[ -z "$wanted" ] && exit 0

if command -v apt-get >/dev/null; then
    [ "$(id -u)" -eq 0 ] && as_root="" || as_root="sudo"
    apt="$as_root env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes"
    echo "Installing $wanted"
    if $apt update; then
        # One at a time, so that a package that this system lacks does not stop the others.
        for package in $wanted; do $apt install --no-install-recommends "$package"; done
    fi
fi

wanted=$(missing "$@")
[ -z "$wanted" ] && exit 0
echo "Could not install these Debian packages, so tests that need them will skip: $wanted" >&2
[ -z "${CI:-}" ]
