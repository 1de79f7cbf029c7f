# One agent's working day: a model, one repository, and notes that it can read and add to.
label: fix-a-bug
upstream: [acme/anthropic, acme/openai, acme/gemini, acme/git, acme/memory]
allow:
  - all:acme/anthropic
  - all:acme/openai
  - all:acme/gemini
  - read:acme/git/acme/shop
  - write:acme/git/acme/shop
  - read:/upstreams/acme/memory
  - write:/upstreams/acme/memory/tools/search_nodes
  - write:/upstreams/acme/memory/tools/create_entities
manage: false
expiresIn: 8h
stop: true
