#!/usr/bin/env bash
# Installs the last commit outside the checkout in each way that users do, and runs the demo from each.
#
#   packaging/check.sh [git] [crate] [deb]      all three by default
#
# The builds share CARGO_TARGET_DIR. PROFILE=dev makes them quicker.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$root" "$work/source"
cd "$work"

install_into() {
  cargo install --locked --profile "${PROFILE:-release}" --root "$work/$1" "${@:2}"
}

run_demo() {
  mkdir "$work/demo-$1"
  (cd "$work/demo-$1" && "$2" demo --out . --json >result.json && test -s report.html && grep -q residual_rms_hz result.json)
  echo "ok: the demo runs when installed from $1"
}

check_git() {
  install_into git --git "file://$root" --rev "$(git -C source rev-parse HEAD)" cfosync
  run_demo git "$work/git/bin/cfosync"
}

check_crate() {
  cargo package --manifest-path source/Cargo.toml --workspace --locked --no-verify --target-dir packed
  mkdir -p crates/.cargo
  for archive in packed/package/*.crate; do tar -xmzf "$archive" -C crates; done
  (
    cd crates
    # The unpacked libraries stand in for their published versions.
    for library in cfosync-[a-z]*; do
      echo "patch.crates-io.${library%-*}.path = '$library'"
    done >.cargo/config.toml
    cd cfosync-[0-9]*
    cargo update --workspace
    install_into crate --path .
  )
  run_demo crate "$work/crate/bin/cfosync"
}

check_deb() {
  install_into soapy --git "file://$root" --rev "$(git -C source rev-parse HEAD)" --features soapy cfosync
  dpkg -x "$(source/packaging/deb.sh --binary soapy/bin/cfosync --out .)" deb
  test -s deb/usr/share/man/man1/cfosync-node.1.gz
  test -s deb/usr/share/bash-completion/completions/cfosync
  run_demo deb "$work/deb/usr/bin/cfosync"
}

(($#)) || set -- git crate deb
for way; do "check_$way"; done
