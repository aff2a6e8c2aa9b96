#!/bin/sh
# Installs ADOL-C and a compiler through apt, if they are missing and that needs no password.
# It never fails: without them the benchmark marks its AD columns and runs the rest.

if echo '#include <adolc/adolc.h>' | "${CXX:-g++}" -x c++ -E - >/dev/null 2>&1; then
    exit 0
fi
root=""
[ "$(id -u)" = 0 ] || root="sudo -n"
if command -v apt-get >/dev/null && $root true 2>/dev/null; then
    echo "Installing g++ and libadolc-dev"
    $root apt-get update -qq
    $root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq g++ libadolc-dev >/dev/null && exit 0
fi
echo "ADOL-C is missing. Get it with: sudo apt-get install g++ libadolc-dev" >&2
