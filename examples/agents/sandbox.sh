#!/bin/sh
# Usage, under `taper run`: sandbox.sh FOLDER COMMAND...
# The command sees the system's programs, and FOLDER as its home. It sees none of your other files or processes, but
# it shares your network. This needs Linux and bubblewrap.
set -eu
home=$(realpath "${1:?name a folder}")
program=$(command -v "${2:?name a command}") || { echo "sandbox.sh: there is no command $2" >&2; exit 127; }
program=$(realpath "$program")
shift 2
set -- -- "$program" "$@"

# Some of the job's git settings are in a file, and git would ignore its absence. Other jobs' folders stay hidden.
settings=$(dirname "$(git config --get include.path)")
case ${settings##*/} in taper-run-*) set -- --ro-bind "$settings" "$settings" "$@" ;; esac

# A program that is more than one file, and is installed outside /usr, needs a --ro-bind for its folder.
exec bwrap --unshare-all --share-net --cap-drop ALL --new-session --die-with-parent \
  --ro-bind /usr /usr --ro-bind /etc /etc --ro-bind-try /run/systemd/resolve /run/systemd/resolve \
  --ro-bind-try /bin /bin --ro-bind-try /lib /lib --ro-bind-try /lib64 /lib64 \
  --proc /proc --dev /dev --tmpfs /tmp --setenv TMPDIR /tmp --unsetenv SSH_AUTH_SOCK \
  --bind "$home" "$home" --setenv HOME "$home" --chdir "$home" --ro-bind "$program" "$program" "$@"
