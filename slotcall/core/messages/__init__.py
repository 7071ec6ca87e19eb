"""The outbox: mail commits with the change that it reports, and is sent afterwards."""
