# Settings for `allowset --config`. Each key is a flag's name; a flag or an ALLOWSET_* variable beats it.
# A relative path starts at this file. A line that is commented out shows the default, or else an example.

# A file that holds the database's URL, like postgres://allowset:PASSWORD@db/shop. Or give `postgres:` itself.
postgres-file: postgres-url
policy: policy.yaml
data: /var/lib/allowset

# Names the slot, publication, stream and subjects. Readers use the same.
#name: allowset

# The most memory that the kept parts of sets may take.
#cache: 256MiB
# Further behind PostgreSQL than this, the worker gives errors instead of answers.
#max-staleness: 10s
# How often to compare a sample of the index with PostgreSQL. 0s is never.
#verify-every: 0s

# The embedded NATS server, and the console with the metrics. Beyond loopback both need tokens.
#listen: 127.0.0.1:4222
#http: 127.0.0.1:8420
#http-hosts: [allowset.internal]

# Tokens, such as `openssl rand -hex 32` makes. The readers' file has one NAME:TOKEN a line.
#admin-token-file: admin-token
#readers-file: readers
#tls-cert: server.pem
#tls-key: server-key.pem

# Join a NATS cluster instead of embedding a server. Standbys and shards need this.
#nats: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
#nats-user: worker
#nats-password-file: nats-password
#nats-ca: ca.pem
# The stream's replicas. 0 is three where NATS can place them, and otherwise one.
#stream-replicas: 0

# Each standby and each shard has a slot of its own. A shard lists its protected tables.
#slot: allowset_standby
#shard: [invoices, orders]

# text or json; debug, info, warn or error.
#log-format: text
#log-level: info
