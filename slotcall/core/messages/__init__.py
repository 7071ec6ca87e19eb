"""The outbox: a message commits with the change that it reports, and is sent afterwards."""
