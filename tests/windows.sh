#!/bin/bash
# Run pytest on this working tree, on Windows Python under Wine. It is tested with Wine 8.0 on x86-64 Linux.
set -euo pipefail
cd "$(dirname "$0")/.."
for tool in wine micromamba; do
  command -v $tool >/dev/null || { echo "The Windows tests need $tool; install it first" >&2; exit 1; }
done

version=3.11 # later ones call CopyFile2 and VariantToString, which Wine 8 lacks
home=$PWD/.venv-windows
py=$home/python

export WINEPREFIX=$home/wine WINEDEBUG=-all LC_ALL=C.UTF-8
# No dialogs, and Microsoft's runtime libraries before Wine's.
export WINEDLLOVERRIDES="mscoree,mshtml,winedbg.exe=;ucrtbase,msvcp140,msvcp140_1,msvcp140_2,msvcp140_atomic_wait,vcruntime140,vcruntime140_1,vcomp140,concrt140=n,b"
WINEPATH=$(echo "Z:$py;Z:$py/Library/bin" | tr / '\\')
export WINEPATH
export KMP_AFFINITY=disabled # torch's OpenMP would call GetNumaNodeProcessorMaskEx, which Wine lacks
export OMP_NUM_THREADS=1
# These would bring in Linux's files, or hide Windows' own encoding.
unset PYTHONPATH NUMBA_CACHE_DIR PYTHONDONTWRITEBYTECODE PYTHONUTF8 PYTHONIOENCODING
trap 'wineserver -k 2>/dev/null || true' EXIT # only this prefix's processes

# Through a pipe, as Python cannot use every kind of stream that Wine would hand on.
windows_python() { wine "$py/python.exe" "$@" </dev/null 2>&1 | cat; }

wanted=$(cat pyproject.toml constraints.txt tests/windows.sh | cksum)
if [ "$(cat "$home/installed" 2>/dev/null)" != "$wanted" ]; then
  echo "Installing Windows Python and the test extra into .venv-windows"
  rm -rf "$py" "$home/uv" "$home/installed"
  micromamba create -q -y -p "$py" -c conda-forge --platform win-64 python=$version ucrt vc14_runtime
  rm -rf "${py:?}/lib" "${py:?}/bin" # in Linux's layout, and Wine could take lib for Lib
  # Unlike pip, uv judges a dependency's markers for the platform that it installs for.
  micromamba create -q -y -p "$home/uv" -c conda-forge uv python=$version
  "$home/uv/bin/uv" pip install -q --python "$home/uv/bin/python" --python-platform windows \
    --only-binary :all: --target "$py/Lib/site-packages" -c constraints.txt -r pyproject.toml --extra test pip
  wine winecfg -v win10
  windows_python -m pip --isolated install -q --no-index --no-deps --no-build-isolation --no-warn-script-location -e .
  echo "$wanted" >"$home/installed"
fi

windows_python -m pytest -o cache_dir=.venv-windows/pytest "$@"
