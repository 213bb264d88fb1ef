#!/bin/sh
# Writes ca.pem, dask.pem and dask.key, for a Dask cluster and its daemons, into a new folder.
# They last five years. Whoever holds dask.key can run anything on the cluster.
set -eu
mkdir "${1:?usage: make-certificates.sh FOLDER}"
cd "$1"

issue() {
  openssl req -x509 -nodes -days 1826 -newkey ec -pkeyopt ec_paramgen_curve:P-256 "$@"
}
issue -subj "/CN=spcmon Dask authority" -keyout ca.key -out ca.pem -addext keyUsage=critical,keyCertSign
issue -subj "/CN=spcmon Dask" -keyout dask.key -out dask.pem -CA ca.pem -CAkey ca.key \
  -addext basicConstraints=critical,CA:FALSE

# Dask lets in whatever the authority has signed, so it is to sign nothing more.
rm ca.key
