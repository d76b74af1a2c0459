#!/usr/bin/env bash
# Builds the Debian package, with real radios switched on, and prints its path.
#
#   packaging/deb.sh [--binary PATH] [--out DIR]
#
# --binary takes a cfosync that was built with `--features soapy`; without it, one is built.
# Needs dpkg-dev and binutils, and libsoapysdr-dev and pkg-config for the build.
set -euo pipefail
umask 022

root=$(cd "$(dirname "$0")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
out=$target/debian
binary=
while (($#)); do
  case $1 in
    --binary) binary=$(realpath "${2:?--binary needs a path}") ;;
    --out) out=${2:?--out needs a folder} ;;
    *) echo "usage: $0 [--binary PATH] [--out DIR]" >&2; exit 2 ;;
  esac
  shift 2
done
if [[ -z $binary ]]; then
  cargo build --manifest-path "$root/Cargo.toml" --target-dir "$target" --release --locked --features soapy
  binary=$target/release/cfosync
fi
if [[ $(readelf --dynamic "$binary") != *libSoapySDR* ]]; then
  echo "$binary cannot drive real radios: build it with --features soapy" >&2
  exit 2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/debian/cfosync
share=$tree/usr/share

install -D --strip "$binary" "$tree/usr/bin/cfosync"
install -D -m 644 -t "$tree/usr/lib/systemd/system" "$root/packaging/cfosync.service"
install -D -m 644 -t "$tree/etc/cfosync" "$root/packaging/node.toml"
install -D -m 644 -t "$share/doc/cfosync" "$root/README.md"
cp -r "$root/docs" "$share/doc/cfosync/"
{
  echo "cfosync may be used under the Apache License 2.0 (/usr/share/common-licenses/Apache-2.0), or this one:"
  echo
  cat "$root/LICENSE-MIT"
} >"$share/doc/cfosync/copyright"

"$binary" man --out "$share/man/man1"
gzip -9n "$share"/man/man1/*.1
for entry in bash:bash-completion/completions/cfosync zsh:zsh/vendor-completions/_cfosync \
  fish:fish/vendor_completions.d/cfosync.fish; do
  "$binary" completions "${entry%%:*}" | install -D -m 644 /dev/stdin "$share/${entry#*:}"
done

# dpkg-shlibdeps insists on being in a source package.
mkdir "$tree/DEBIAN"
touch "$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O "$tree/usr/bin/cfosync")
version=$("$binary" --version | cut -d ' ' -f 2)
architecture=$(dpkg --print-architecture)
cat >"$tree/DEBIAN/control" <<CONTROL
Package: cfosync
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The cfosync developers} <${DEBEMAIL:-cfosync@localhost}>
Installed-Size: $(du -sk "$tree" | cut -f 1)
Depends: ${depends#shlibs:Depends=}
Section: hamradio
Priority: optional
Description: puts a network of software-defined radios on one carrier frequency
 cfosync measures the frequency offsets between neighbouring radios on the air
 and steers each onto a common carrier, with no clock cable, GPS or hub.
CONTROL
echo /etc/cfosync/node.toml >"$tree/DEBIAN/conffiles"
install -t "$tree/DEBIAN" "$root"/packaging/debian/{postinst,prerm}

mkdir -p "$out"
package=$out/cfosync_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$tree" "$package" >&2
echo "$package"
