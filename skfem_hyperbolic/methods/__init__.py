"""The discretisations, each behind the protocol in `protocol`."""
