# For aarch64.sh and windows.sh, which take a folder to work in and the wheel. Debian 12 on x86-64.
set -euo pipefail
dir=$(realpath -m "$1") wheel=$2

# unpack ARCHITECTURE FOLDER PACKAGE...
# apt keeps its state beside the folder and no package's script runs, so the system stays as it is.
unpack() {
  local architecture=$1 folder=$2 state=$2.apt
  shift 2
  [ -e "$state/done" ] && return
  mkdir -p "$folder" "$state"/{lists/partial,cache/archives/partial,sources}
  cp /etc/apt/sources.list.d/debian.sources "$state/sources/"
  : >"$state/status"
  if [ "$architecture" = "$(dpkg --print-architecture)" ]; then
    cp /var/lib/dpkg/status "$state/status"  # what the system has need not be fetched
  fi
  local apt=(apt-get -qq -o APT::Architecture="$architecture" -o APT::Architectures::="$architecture"
    -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1 -o Dir::Etc::SourceList=/dev/null
    -o Dir::Etc::SourceParts="$state/sources" -o Dir::State::Lists="$state/lists"
    -o Dir::State::Status="$state/status" -o Dir::Cache="$state/cache")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends --reinstall "$@" >/dev/null
  for package in "$state"/cache/archives/*.deb; do dpkg -x "$package" "$folder"; done
  touch "$state/done"
}

# install FOLDER PIP-ARGUMENT...: the wheel, and the makers' wheels of what it needs.
install() {
  rm -rf "$1"
  "${PYTHON:-python3}" -m pip install -q --no-compile --python-version 3.11 --only-binary=:all: \
    --root-user-action ignore --no-warn-conflicts --target "$@" "$wheel"
}
