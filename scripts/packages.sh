# Adds packages with apt, and stops before that would remove a package, overwrite a file or disturb a service.
# setup.sh reads this file, and sets `dry_run`.
sudo=$([ "$(id -u)" = 0 ] || echo sudo)
policy=/usr/sbin/policy-rc.d

has() { command -v "$1" >/dev/null; }
installed() { dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed; }
want() { case "$packages " in *" $1 "*) ;; *) packages="$packages $1" ;; esac; }
lack() { lacking=$(printf '%s\n' "$@"); }
one_line() { paste -s -d ' ' -; }

# offered PACKAGE [LEAST_VERSION]
offered() {
    version=$(LC_ALL=C apt-cache policy "$1" 2>/dev/null | sed -n "/^$1:\$/,/Candidate:/s/.*Candidate: \([0-9].*\)/\1/p")
    [ -n "$version" ] && dpkg --compare-versions "$version" ge "${2:-0~}"
}

# report VERB PARTICIPLE WHAT
report() {
    [ -n "$3" ] || return 0
    if [ -n "$dry_run" ]; then echo "Would $1 $3"; else echo "$2 $3"; fi
}

stop() {
    printf '%s\n' "$@" "Nothing was installed." >&2
    exit 3
}

# The systemd units among the paths on standard input, but for templates, which cannot be enabled themselves.
units() { sed -nE 's,^(/usr)?/lib/systemd/system/([^/@]+\.(service|socket|timer|path))$,\2,p'; }
unit_state() { systemctl is-enabled "$1" 2>/dev/null | grep -vx not-found || true; }
unit_runs() { [ -d /run/systemd/system ] && systemctl is-active --quiet "$1"; }

# Sets `new` and `upgraded` to all that apt would do for `packages`.
simulate() {
    if ! plan=$(LC_ALL=C apt-get install --simulate --no-install-recommends $packages 2>&1); then
        advice=$([ -z "$dry_run" ] || echo "A dry run uses apt's lists as they are. Try: sudo apt-get update")
        stop "apt cannot install$packages:" "$(echo "$plan" | grep -E '^E:|Depends|Conflicts|Breaks')" ${advice:+"$advice"}
    fi
    new=$(echo "$plan" | awk '$1 == "Inst" && $3 !~ /^\[/ { print $2 }' | one_line)
    upgraded=$(echo "$plan" | awk '$1 == "Inst" && $3 ~ /^\[/ { print $2 }' | one_line)
    removed=$(echo "$plan" | awk '$1 == "Remv" || $1 == "Purg" { print $2 }' | one_line)
    case $removed in
    "") ;;
    *docker* | *containerd* | *runc*)
        stop "Installing$packages would remove $removed." \
            "To keep that, add the engine from the same source: Docker's own repository calls it docker-ce." \
            "To give it up, run: sudo apt-get remove $removed"
        ;;
    *) stop "Installing$packages would remove $removed." "If you can do without, run: sudo apt-get remove $removed" ;;
    esac
}

# A new package often needs the matching version of a library. That is safe unless a service comes with it.
check_upgrades() {
    for package in $upgraded; do
        case $package in docker* | containerd* | runc*) user="your containers" ;; *) user="" ;; esac
        for unit in $(dpkg-query --listfiles "$package" | units | grep -v '\.timer$'); do
            if [ "$(unit_state "$unit")" = enabled ] || unit_runs "$unit"; then user=$unit; fi
        done
        [ -z "$user" ] || stop "Installing$packages would upgrade $package, and so affect $user." \
            "When that suits you, run: sudo apt-get install --only-upgrade $package"
    done
}

# Not every clash is declared: two makers' Compose share a path, and a Docker from an archive has no package.
# Sets `new_units` to those that this machine has never had.
check_files() {
    (cd "$downloads" && apt-get download -qq $new 2>errors) || stop "$(cat "$downloads/errors")"
    new_units=""
    for file in "$downloads"/*.deb; do
        [ -e "$file" ] || continue
        package=$(dpkg-deb --field "$file" Package)
        dpkg-deb --fsys-tarfile "$file" | tar --list | sed -n 's,^\.\(/.*[^/]\)$,\1,p' >"$downloads/paths"
        while read -r path; do
            case $path in /etc/*) continue ;; /usr/bin/*) [ ! -e "/snap${path#/usr}" ] || path=/snap${path#/usr} ;; esac
            [ ! -f "$path" ] || handed_over "$path" || stop "Installing $package would take the place of $path." \
                "Add what is missing in the way that you installed that file, or remove it and run this again."
        done <"$downloads/paths"
        for unit in $(units <"$downloads/paths"); do
            case $(unit_state "$unit") in
            "") new_units="$new_units $unit" ;;
            disabled) stop "Installing $package would switch on your own $unit." \
                "Install it yourself, and then disable that again: sudo apt-get install --no-remove $package" ;;
            esac
        done
    done
}

# Whether a file only moves, from a package that is upgraded to one that was split off it.
handed_over() {
    owner=$(dpkg-query --search "$1" 2>/dev/null | cut -d: -f1 | head -n 1)
    [ -n "$owner" ] && case " $upgraded " in *" $owner "*) ;; *) false ;; esac
}

# Headroom starts private copies of these daemons. The system's own would listen on every interface.
finish() {
    for unit in $new_units; do
        [ "$(unit_state "$unit")" = enabled ] || continue
        echo "Leaving the new system service $unit switched off"
        $sudo systemctl disable --quiet "$unit" || true
        ! unit_runs "$unit" || $sudo systemctl stop "$unit" || true # a policy of the user's own let it start
    done
    ! grep -qs "Headroom's set-up" $policy || $sudo rm -f $policy
    $sudo rm -rf "$downloads"
}

# install_packages CHOOSER, a function that calls `want` or `lack` for whatever is missing.
install_packages() {
    packages="" lacking="" new_units=""
    $1
    [ -n "$packages$lacking" ] || return 0
    has apt-get || stop ${packages:+"Install what Debian calls:$packages. Then run this again."} ${lacking:+"$lacking"}
    if [ -z "$dry_run" ]; then # what apt offers decides among makers and versions
        $sudo apt-get update -qq
        packages="" lacking=""
        $1
    fi
    [ -z "$lacking" ] || stop "$lacking"
    report install Installing "with apt-get:$packages"
    simulate
    check_upgrades
    needed=$(for package in $new; do case "$packages " in *" $package "*) ;; *) echo "$package" ;; esac; done | one_line)
    report add Adding "${needed:+what these need: $needed}"
    report upgrade Upgrading "${upgraded:+to the versions that these need: $upgraded}"
    [ -z "$dry_run" ] || return 0
    [ -n "$new" ] || stop "apt has$packages installed, but its programs are not on the PATH."

    downloads=$(mktemp -d)
    chmod 755 "$downloads" # apt downloads as a user of its own
    trap finish EXIT
    trap 'exit 130' HUP INT TERM
    check_files
    [ -e $policy ] || printf '#!/bin/sh\n# %s\nexit 101\n' "Headroom's set-up" | $sudo install /dev/stdin $policy
    # Ubuntu's needrestart would restart every service that uses an upgraded library.
    $sudo env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 apt-get install -qq --no-remove \
        --no-install-recommends -o Dir::Cache::archives="$downloads" \
        -o Dpkg::Options::=--force-confold $packages >/dev/null
    trap - EXIT HUP INT TERM
    finish
}
