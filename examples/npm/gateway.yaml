# An npm registry. Jobs can install any package, and publish those in the scope @acme.
upstreams:
  - name: acme/npm
    url: https://registry.npmjs.org
    secretFile: ../../secrets/npm
    subjects: ["system/admin", "acme/*"]
    ambiguousPaths: every-reading # npm writes a package's name as @acme%2fshop
    rewriteUrls: true # a package's description has the URLs of its tarballs
    ceiling:
      # Both readings of a name must be allowed: as one segment, and as two.
      allow: ["read:/*", "write:/@acme*", "write:/@acme/*"]
      # A registry has its accounts and tokens below /-/. The routes with -rev unpublish, or change owners.
      deny: ["all:/-/*", "all:/*/-rev/*", "all:/*/*/-rev/*"]
