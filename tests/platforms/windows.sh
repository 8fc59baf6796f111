#!/usr/bin/env bash
# Make FOLDER/python: conda-forge's Python for Windows under Debian's wine, with the wheel.
source "$(dirname "$0")/common.sh"

if [ ! -e "$dir/py/python.exe" ]; then
  CONDA_OVERRIDE_WIN=10 micromamba create -q -y -r "$dir/mamba" -p "$dir/py" --platform win-64 \
    --override-channels -c conda-forge python=3.11
fi
unpack amd64 "$dir/root" wine64 libwine libz-mingw-w64
# pip judges markers by this system, so Windows' own needs are named. A later Typer needs pydantic,
# whose core does not load under wine 8.
install "$dir/site" --platform win_amd64 "typer==0.26.*" colorama

wine=$dir/root/usr/lib/wine libraries=$dir/root/usr/lib/x86_64-linux-gnu
ln -sf wineserver64 "$wine/wineserver"  # in place of a script that knows only /usr/lib
cp "$dir/root/usr/x86_64-w64-mingw32/lib/zlib1.dll" "$libraries/wine/x86_64-windows/"
# NumPy needs the real ucrtbase.dll, which conda has.
cat >"$dir/python" <<END
#!/bin/sh
export WINEPREFIX='$dir/prefix' WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=;ucrtbase=n'
export WINEPATH='Z:$dir/py/Library/bin' PYTHONPATH='Z:$dir/site' LD_LIBRARY_PATH='$libraries'
export WINELOADER='$wine/wine64' WINESERVER='$wine/wineserver64'
exec "\$WINELOADER" '$dir/py/python.exe' "\$@"
END
chmod +x "$dir/python"
