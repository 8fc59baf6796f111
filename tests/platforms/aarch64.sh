#!/usr/bin/env bash
# Make FOLDER/python: Debian's Python for AArch64 under qemu, with the wheel.
source "$(dirname "$0")/common.sh"

unpack amd64 "$dir/qemu" qemu-user-static
unpack arm64 "$dir/root" python3.11 libstdc++6 libgomp1
install "$dir/site" --platform manylinux2014_aarch64 --platform manylinux_2_27_aarch64 \
  --platform manylinux_2_28_aarch64

# LLVM finds no features in the host's /proc/cpuinfo, which qemu shows it; just as on Apple silicon.
cat >"$dir/python" <<END
#!/bin/sh
export PYTHONHOME='$dir/root/usr' PYTHONPATH='$dir/site'
exec '$dir/qemu/usr/bin/qemu-aarch64-static' -cpu neoverse-n1 -L '$dir/root' \\
  '$dir/root/usr/bin/python3.11' "\$@"
END
chmod +x "$dir/python"
