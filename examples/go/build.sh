#!/usr/bin/env bash
# Builds build/go/lotfit-client, offline, from Debian's packages:
#   apt-get install golang-go golang-google-grpc-dev golang-google-protobuf-dev \
#       protobuf-compiler protoc-gen-go
set -euo pipefail
cd "$(dirname "$0")/../.."

out="$PWD/build/go"
export GO111MODULE=off GOPATH="$out:/usr/share/gocode"
mkdir -p "$out/src"

# Debian ships the gRPC generator as source.
go build -o "$out/protoc-gen-go-grpc" google.golang.org/grpc/cmd/protoc-gen-go-grpc

# The contract names no Go package, so the M option gives it one.
package='Mlotfit/v1/lotfit.proto=lotfit/v1;lotfitv1'
protoc --proto_path=protos --plugin="$out/protoc-gen-go-grpc" \
    --go_out="$out/src" --go_opt="$package" \
    --go-grpc_out="$out/src" --go-grpc_opt="$package" \
    lotfit/v1/lotfit.proto

go build -o "$out/lotfit-client" examples/go/main.go
