#!/usr/bin/env bash
# Releases all crates, or one endpoint crate alone. docs/releasing.md describes the steps.
set -euo pipefail
cd "$(dirname "$0")"

fail() {
    echo "release.sh: $*" >&2
    exit 1
}

usage() {
    fail "usage: release.sh [--execute] [--registry NAME] [--crate tympan-endpoint-NAME] MAJOR.MINOR.PATCH"
}

execute=false registry=crates-io alone='' version=''
while (($#)); do
    case $1 in
    --execute) execute=true ;;
    --registry) registry=${2:-} && shift ;;
    --crate) alone=${2:?--crate needs a name} && shift ;;
    *) [[ -z $version ]] || usage && version=$1 ;;
    esac
    shift || usage
done
[[ $version =~ ^[0-9]+\.[0-9]+\.[0-9]+$ ]] || usage

if [[ $alone ]]; then
    folder=${alone#tympan-}
    [[ $alone == tympan-endpoint-* && -f $folder/Cargo.toml ]] || fail "$alone is not an endpoint crate"
    crates=("$alone") tag=$alone-v$version changelogs=("$folder/CHANGELOG.md")
else
    # Every published crate is listed there.
    mapfile -t crates < <(sed --quiet --regexp-extended 's/^(tympan[a-z0-9-]*) = \{ path = .*version.*/\1/p' Cargo.toml)
    tag=v$version changelogs=(CHANGELOG.md endpoint-*/CHANGELOG.md)
fi
packages=$PWD/dist
subject="Release ${alone:+$alone }$version"
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}

# last_tag CRATE: its latest release, with the others or alone. Empty before the first.
last_tag() {
    git tag --merged HEAD --list 'v[0-9]*' "$1-v[0-9]*" |
        sed --regexp-extended 's/.*v([0-9.]+)$/\1 &/' | sort --version-sort | tail --lines=1 | cut --delimiter=' ' --fields=2
}

has_entries() {
    sed --quiet '/^## Unreleased$/,/^## /p' "$1" | grep '^- ' >/dev/null
}

is_published() {
    cargo info --quiet --registry "$registry" "$1@$version" >/dev/null 2>&1
}

check_request() {
    local crate last
    for crate in "${crates[@]}"; do
        last=$(last_tag "$crate")
        [[ $last || -z $alone ]] || fail "the first release must be of all crates"
        [[ $last ]] || continue
        ! printf '%s\n' "$version" "${last##*v}" | sort --version-sort --check=quiet ||
            fail "$version is not later than $last"
        cargo semver-checks --version >/dev/null 2>&1 ||
            fail "run this, then try again: cargo install --locked cargo-semver-checks"
    done
    for crate in "${crates[@]}"; do
        ! is_published "$crate" || fail "$crate $version is published already, from another commit"
    done
    local changelog
    for changelog in "${changelogs[@]}"; do
        ! has_entries "$changelog" || return 0
    done
    fail "nothing is listed under \"Unreleased\" in ${changelogs[0]}"
}

# Every release is held to the rules of a minor one, whatever its number: programs keep working.
check_semver() {
    local crate last
    for crate in "${crates[@]}"; do
        last=$(last_tag "$crate")
        # The server's library serves its binary and the fuzz targets, and is no API.
        [[ $last && $crate != tympan-server ]] || continue
        git grep --quiet "^name = \"$crate\"$" "$last" -- Cargo.lock || continue
        cargo semver-checks --package "$crate" --baseline-rev "$last" --release-type minor ||
            fail "$crate would break programs that were written against $last"
    done
}

set_versions() {
    if [[ $alone ]]; then
        sed --in-place --regexp-extended "s/^version(\.workspace)? = .*/version = \"$version\"/" "$folder/Cargo.toml"
    else
        sed --in-place --regexp-extended "/^(version =|tympan.* = \{ path)/ s/version = \"[^\"]*\"/version = \"$version\"/" Cargo.toml
        sed --in-place 's/^version = .*/version.workspace = true/' endpoint-*/Cargo.toml
        (cd client && npm version --allow-same-version --no-git-tag-version "$version" >/dev/null)
    fi
    cargo update --quiet --workspace || fail "the other crates cannot use ${alone:-one another at} $version"
}

set_changelog_headings() {
    local changelog
    for changelog in "${changelogs[@]}"; do
        if has_entries "$changelog"; then
            sed --in-place "s/^## Unreleased$/&\n\n## $version ($(date --utc +%F))/" "$changelog"
        fi
    done
}

# The commit is made and tried in a copy, so that a failure or a dry run leaves this tree as it is.
prepare_commit() {
    copy=$(mktemp --directory)
    trap 'git worktree remove --force "$copy"' EXIT
    git worktree add --quiet --detach "$copy"
    (
        cd "$copy"
        set_versions
        set_changelog_headings
        git commit --quiet --all --message "$subject"
        git --no-pager show --stat --format=%s
        cargo publish --dry-run --locked --registry "$registry" "${crates[@]/#/--package=}"
        [[ $alone ]] || scripts/package "$packages"
    )
}

publish_missing() {
    local crate missing=()
    for crate in "${crates[@]}"; do
        is_published "$crate" || missing+=("$crate")
    done
    ((${#missing[@]})) || return 0
    # Cargo orders them by their dependencies. Their packages were built before the commit was taken.
    cargo publish --no-verify --locked --registry "$registry" "${missing[@]/#/--package=}" ||
        fail "publishing stopped. Run the same command again to finish"
}

[[ -z $(git status --porcelain) ]] || fail "the tree has changes that are not committed"
if [[ $(git tag --list "$tag") ]]; then
    echo "$tag is released already."
    exit
fi

# That commit is only here if an earlier run passed every check.
if [[ $(git log -1 --format=%s) != "$subject" ]]; then
    check_request
    check_semver
    make test
    prepare_commit
    if $execute; then git merge --quiet --ff-only "$(git -C "$copy" rev-parse HEAD)"; fi
fi

if $execute; then
    publish_missing
    git tag --annotate --message "$subject" "$tag"
    echo "Released $tag. Now run: git push --follow-tags"
    [[ $alone ]] || echo "The Debian package and the tarball are in $packages."
else
    echo "That was a dry run. With --execute, it publishes ${crates[*]} to $registry and tags $tag."
fi
