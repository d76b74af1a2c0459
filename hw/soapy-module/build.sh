#!/bin/sh
# Builds the virtual radios' SoapySDR module into the folder given, for SOAPY_SDR_PLUGIN_PATH to name.
# Needs a C++17 compiler, pkg-config and SoapySDR's headers (Debian: g++ pkg-config libsoapysdr-dev).
set -eu
folder=${1:?usage: build.sh FOLDER}
flags=$(pkg-config --cflags --libs SoapySDR)
mkdir -p "$folder"
# shellcheck disable=SC2086 # The flags are separate words.
"${CXX:-c++}" -std=c++17 -Wall -Wextra -shared -fPIC -o "$folder/libcfosyncVirtual.so" "$(dirname "$0")/module.cpp" $flags
