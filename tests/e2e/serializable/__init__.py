"""A seeded check that commands on several shards are strictly serializable, while routers fail and the ring changes.

`workload` draws operations, `clients` runs and records them, `switchboard` stops a router at a step of its protocol,
`trial` runs one seed on a `site`, and `search` judges the history by the `model` of one Redis.
"""
