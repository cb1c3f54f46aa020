# shellcheck shell=bash

# Prints the path of a package built from the source as it is, and builds it at most once.
built_package() (
	set -o pipefail
	local folder=$LUNBOX_BUILD/service-deb sum
	exec 9>"$folder.lock"
	flock 9
	sum=$(tar -C "$LUNBOX_SOURCE" -c --sort=name --anchored --exclude='./build*' --exclude=./.git \
		--exclude=./node_modules --exclude=./tests --mtime=@0 . | sha256sum)
	if [[ ! -f $folder/sum || $(<"$folder/sum") != "$sum" ]]; then
		rm -rf "$folder"
		"$LUNBOX_SOURCE/packaging/build-deb" "$folder" >/dev/null || exit
		echo "$sum" >"$folder/sum"
	fi
	echo "$folder"/lunbox_*.deb
)

# Prints the folder with the packages of the newest release, which are built once.
released_packages() (
	set -o pipefail
	local commit folder
	commit=$(awk '/^[^#]/ { commit = $2 } END { print commit }' \
		"$LUNBOX_SOURCE/tests/compatibility/releases")
	folder=$LUNBOX_BUILD/released-deb/$commit
	if [[ ! -f $folder/complete ]]; then
		rm -rf "$folder"
		mkdir -p "$folder/source"
		git -C "$LUNBOX_SOURCE" archive "$commit" | tar -x -C "$folder/source" || exit
		DEB_BUILD_OPTIONS=noopt "$folder/source/packaging/build-deb" "$folder" >/dev/null || exit
		touch "$folder/complete"
	fi
	echo "$folder"
)
