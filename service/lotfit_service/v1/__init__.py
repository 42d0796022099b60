"""Messages generated from protos/lotfit/v1 by `make protos`."""
