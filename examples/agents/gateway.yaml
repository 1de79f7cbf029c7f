# What agents may reach, and with which secrets. Delete the upstreams that you do not use, here and in the job's file.
# Each ceiling lists only the routes that the agent needs, since others can make keys or show stored data.
upstreams:
  - name: acme/anthropic
    url: https://api.anthropic.com
    secretFile: ../../secrets/anthropic
    header: "X-Api-Key: {secret}"
    subjects: ["system/admin", "acme/*"]
    ceiling: { allow: ["write:/v1/messages", "write:/v1/messages/count_tokens"] }
    variables:
      url: ANTHROPIC_BASE_URL
      token: ANTHROPIC_AUTH_TOKEN # Claude Code would ask you to approve each new ANTHROPIC_API_KEY
      unset: [ANTHROPIC_API_KEY, CLAUDE_CODE_OAUTH_TOKEN]

  - name: acme/openai
    url: https://api.openai.com/v1
    secretFile: ../../secrets/openai
    subjects: ["system/admin", "acme/*"]
    ceiling: { allow: ["read:/models", "write:/responses", "write:/responses/compact"] }
    variables: { url: OPENAI_BASE_URL, token: [OPENAI_API_KEY, CODEX_API_KEY] }

  - name: acme/gemini
    url: https://generativelanguage.googleapis.com
    secretFile: ../../secrets/gemini
    header: "X-Goog-Api-Key: {secret}"
    subjects: ["system/admin", "acme/*"]
    ceiling:
      allow:
        - write:/v1beta/models/*%3AgenerateContent
        - write:/v1beta/models/*%3AstreamGenerateContent
        - write:/v1beta/models/*%3AcountTokens
    variables: { url: GOOGLE_GEMINI_BASE_URL, token: GEMINI_API_KEY, unset: GOOGLE_API_KEY }

  - name: acme/git
    url: https://github.com
    protocol: git
    secretFile: ../../secrets/github
    header: "Authorization: Basic x-access-token:{secret}"
    subjects: ["system/admin", "acme/*"]
    ceiling: { allow: ["read:/acme/*", "write:/acme/*"] }
    variables: { unset: [GITHUB_TOKEN, GH_TOKEN] }

  - name: acme/memory
    url: http://127.0.0.1:3001/mcp # a bridge to a stdio server
    protocol: mcp
    secretFile: ../../secrets/memory
    header: "X-Api-Key: {secret}"
    subjects: ["system/admin", "acme/*"]
    ceiling: { allow: ["read:/", "write:/tools/*"] }
