"""The journal, the gRPC server, metrics and the command line."""
